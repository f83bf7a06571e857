// The values of a cell's metrics where theory gives them, to 1e-4 of their size.
#pragma once

#include <map>

#include "host/theory/run_length.hpp"

namespace klarm {

// Nothing stands for a value that is not worked out.
class Exact {
 public:
  explicit Exact(Cell cell) : cell_(std::move(cell)) {}
  Exact(const Exact&) = delete;
  Exact& operator=(const Exact&) = delete;
  ~Exact() = default;

  // As far as the horizon, or without one.
  const std::optional<RunLength>& run_length(int detector, double level, bool is_endless = false);
  std::optional<double> of_detector(const std::string& metric, int detector, double level,
                                    bool is_endless = false);

  // The mean over some steps of a filter's |e|^2 over a set of states (-1 for all), NIS or NEES.
  std::optional<double> of_filter(int filter, Series::Kind kind, int set, Stretch steps);

  // A memoryless test's chance to alarm at one step.
  std::optional<double> alarming(int detector, double level, int k);
  // P(onset <= T <= k)
  std::optional<double> detected(int detector, double level, int k);

 private:
  // Null where the filter has none, or if `needs_law` and only its moments are known.
  Timeline* timeline(int filter, bool needs_law);
  std::optional<double> per_step(const Detector& detector, double level, bool of_faulty_steps);
  std::optional<double> two_sided_mean(const Detector& detector, double level,
                                       std::int64_t horizon);
  [[nodiscard]] std::int64_t onset() const;

  Cell cell_;
  std::map<int, Timeline> timelines_;
  std::map<std::tuple<int, double, bool>, std::optional<RunLength>> lengths_;
};

// Independent samples under one constant fault have the same law whenever that is active.
bool is_alike_when_active(const Cell& cell, const Detector& detector);

}  // namespace klarm
