// The runs behind the rows of some combinations of the parameters.
#pragma once

#include "host/engine/session.hpp"
#include "host/plan/thresholds.hpp"
#include "host/results/findings.hpp"

namespace klarm {

inline constexpr Use measured_uses[] = {Use::rows,        Use::series, Use::alpha,
                                        Use::false_alarm, Use::arl,    Use::rare_false_alarm,
                                        Use::rare_arl};

class Measurement {
 public:
  // Lays out what is to be simulated, which for rare events takes pilots.
  Measurement(Session& session, int index, const Thresholds& thresholds);

  // What takes its findings of one use up to so many runs. A shard takes its own part as far.
  [[nodiscard]] std::vector<Task> tasks(Use use, std::uint64_t count, Shard shard = {}) const;
  void take(Use use, std::vector<Tally>::iterator& tallies);

  [[nodiscard]] const RunSettings& run() const { return findings.nominal.run(); }
  // Whether every row that relative_error names has met it.
  [[nodiscard]] bool is_sharp() const;

  // Without the series if it has no runs of them, as in a shard. Nothing if it has none of the
  // rest.
  [[nodiscard]] Tables tables() const;

  int point;
  Findings findings;
  std::uint64_t runs = 0;  // that all its findings have been taken to

 private:
  void add_rate(Session& session, const Thresholds& thresholds, Rate rate);

  std::vector<std::shared_ptr<const Ladder>> ladders_;  // by finding
};

// Takes each to its runs, or stops it at relative_error or once the session has had `until`
// seconds.
void measure(Session& session, std::vector<Measurement>& all, std::optional<double> until);

}  // namespace klarm
