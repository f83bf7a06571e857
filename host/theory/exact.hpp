// This file gives the exact values of a cell's metrics where theory has them, to a relative error
// of 1e-4. Below, T is the step of the first alarm, and a level is a threshold on the scale on
// which the kernel compares.
#pragma once

#include <map>

#include "host/theory/run_length.hpp"

namespace klarm {

// The exact values of one cell, which is one scenario at one combination of the parameters. Filters
// and detectors are given by their indices in the cell's Point. Each function returns nothing for a
// value that theory does not give.
class ExactValues {
 public:
  explicit ExactValues(Cell cell) : cell_(std::move(cell)) {}
  ExactValues(const ExactValues&) = delete;
  ExactValues& operator=(const ExactValues&) = delete;
  ~ExactValues() = default;

  // Returns the distribution of T up to the horizon, or with no horizon if `is_endless`.
  const std::optional<RunLength>& run_length(int detector, double level, bool is_endless = false);
  // Returns the value of the detector's metric with this name.
  std::optional<double> of_detector(const std::string& metric, int detector, double level,
                                    bool is_endless = false);

  // Returns the mean over `steps` of a filter's NIS or NEES, or for Kind::rmse of |e|^2 over a set
  // of states (-1 for all).
  std::optional<double> of_filter(int filter, Series::Kind kind, int set, StepRange steps);

  // Returns the probability that a memoryless detector alarms at step k.
  std::optional<double> alarming(int detector, double level, int k);
  // Returns P(onset <= T <= k).
  std::optional<double> detected(int detector, double level, int k);

  // Returns the distributions of a filter's innovations, or null if theory does not give them. With
  // `needs_gaussian` the innovations must be Gaussian. Without it, exact means and covariances are
  // enough.
  InnovationLaws* innovation_laws(int filter, bool needs_gaussian);

 private:
  // Returns a memoryless detector's beta if `of_faulty_steps`, and otherwise its alpha.
  std::optional<double> per_step(const Detector& detector, double level, bool of_faulty_steps);
  // Returns the mean of T for a two-sided CUSUM.
  std::optional<double> two_sided_mean(const Detector& detector, double level,
                                       std::int64_t horizon);
  // Returns the probability of an alarm at step `last`, if that is the first step at which a
  // detector with a window may alarm.
  std::optional<AlarmProbability> first_look(const Detector& detector, double level,
                                             std::int64_t last);
  // Returns the distribution of T up to step `last`, with small probabilities of no alarm accurate.
  std::optional<RunLength> run_length_with_tail(const Detector& detector, double level,
                                                std::int64_t last);
  // Returns the probability of no alarm up to step `last`, given none before the onset.
  std::optional<double> miss(int detector, double level, std::int64_t last);
  std::optional<double> hazard(const Detector& detector, double level);
  // Returns the earliest onset of any fault, or 1 in the fault-free scenario.
  [[nodiscard]] std::int64_t onset() const;

  Cell cell_;
  std::map<int, InnovationLaws> innovation_laws_;
  std::map<std::tuple<int, double, bool>, std::optional<RunLength>> lengths_;
};

}  // namespace klarm
