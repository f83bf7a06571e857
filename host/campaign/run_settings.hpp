// This file defines what the section [run] asks for at one combination of the parameters: the
// metrics, the limits on the errors, the series and the searches. It is a part of the Point
// (point.hpp).
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "host/campaign/metric_table.hpp"
#include "host/campaign/registry.hpp"

namespace klarm {

// The metrics that a campaign wants, among those that apply to it.
struct Metrics {
  std::uint64_t bits = 0;        // a bit for each Metric
  std::vector<int> rmse_sets;    // the ascending indices into Point::sets of the wanted rmse.NAME
  std::vector<int> final_sets;   // likewise, for the quantiles of the error at the horizon
  bool reaches_horizon = false;  // whether every run goes on to the horizon, whatever the metrics
  Names asked;  // the names that the campaign lists, or none if it lists no metrics
  // The number of sums that each filter keeps for the protection levels of its detectors.
  int protection_sums = 0;
  std::vector<int> deviation_sets;  // as `rmse_sets`, for deviation.NAME

  [[nodiscard]] bool has(Metric metric) const { return (bits & bit_of(metric)) != 0; }
  void set(Metric metric, bool is_wanted = true) {
    bits = is_wanted ? bits | bit_of(metric) : bits & ~bit_of(metric);
  }

  // Returns whether the kernel must count every alarm, and not only record the first.
  [[nodiscard]] bool counts_alarms() const { return (bits & share_metrics) != 0; }
  [[nodiscard]] bool checks_alert_limit() const { return (bits & alert_metrics) != 0; }
  [[nodiscard]] bool counts_gates() const { return has(Metric::rejected) || has(Metric::resets); }
  // Returns the number of sums for the controller: its cost, and then the squared deviations.
  [[nodiscard]] int control_sums() const {
    return int{has(Metric::cost)} + static_cast<int>(deviation_sets.size());
  }
  // Returns the number of sums that a run keeps for each filter. Those of the protection levels and
  // of the controller come first, and stay 0 for a filter that has neither. The squared errors at
  // the horizon come last, as sums of one term.
  [[nodiscard]] int sums_per_filter() const {
    return protection_sums + control_sums() + int{has(Metric::rmse)} +
           static_cast<int>(rmse_sets.size()) + int{has(Metric::nis)} + int{has(Metric::nees)} +
           static_cast<int>(final_sets.size());
  }
  // Returns whether a run is over once every threshold has been reached, which is so if no metric
  // averages over steps.
  [[nodiscard]] bool stops_early() const {
    return !reaches_horizon && !counts_alarms() && !counts_gates() && sums_per_filter() == 0;
  }
};

// The alert limit of the metric `hazard`. A run is hazardous if an estimation error exceeds the
// limit and no alarm comes in time.
struct Alert {
  int set;                // the states whose error counts, as an index into Point::sets
  double limit;           // in the units of those states
  int time_to_alert = 0;  // the steps by which the alarm may follow the excess
  int start = 1;          // the first step at which an excess is a hazard
  // If this is set, the limit is on the true state minus the controller's reference, if there is
  // one, and not on the error.
  bool is_of_state = false;
};

// The limit of the metric `lost`. A filter has lost its track if an estimation error exceeds it.
struct LossLimit {
  int set;       // the states whose error counts, as an index into Point::sets
  double limit;  // in the units of those states
};

// A request for a quantity to be reported at every step, as a curve.
struct Series {
  enum class Kind { rmse, nis, nees, mode, alarming, detected, protection, cost, deviation };

  std::string name;
  Kind kind;
  int set = -1;           // an index into Point::sets, or -1 for all states
  std::string mode = {};  // for Kind::mode, the name of the mode
};

// The table `solve` of [run]. It asks for the value of `parameter` at which each detector's miss
// probability, hazard or integrity risk equals `target`.
struct SolveSettings {
  std::string parameter;
  double target;
  Metric metric = Metric::miss;
};

// The table `worst` of [run]. It asks for the values of the parameters `over` at which a metric is
// largest.
struct WorstSettings {
  std::string metric;  // with its part, if it has one, as in "rmse.position"
  Names over;
};

// A rare miss, hazard or track loss that subset simulation samples, with the constants of its
// score. kernels/metrics/outcome_score.hpp defines that score.
struct SampledOutcome {
  Metric metric = Metric::miss;
  int filter = 0;    // the filter whose error counts
  double level = 0;  // the detector's threshold, on the scale on which the kernel compares
  double error_scale = 1, statistic_scale = 1;
  bool takes_root = false;  // whether the score uses the square root of the statistic
};

// What a kernel computes.
enum class KernelTask {
  rows,               // the record of each run, from which the result rows are estimated
  series,             // values at each step
  subset_simulation,  // the chains that estimate a rare probability
  replay,             // the filters and detectors on recorded readings
  replay_logged,      // the detectors on innovations that another filter recorded
};

// The settings of [run]. The engine sets `job`, `sampled_detector` and `sampled_outcome` each time
// that it simulates the runs.
struct RunSettings {
  KernelTask job = KernelTask::rows;
  int sampled_detector = 0;  // the detector whose statistic drives subset simulation
  std::optional<SampledOutcome> sampled_outcome;  // empty if subset simulation samples false alarms
  std::uint64_t runs = 100'000;
  std::uint64_t calibration_runs = 0;
  std::uint64_t seed = 1;
  int horizon = 0;              // the steps of a run
  bool has_horizon = true;      // false if `horizon` is only the default cap of `until_alarm`
  bool until_alarm = false;     // whether a run continues until every threshold has been reached
  std::optional<int> deadline;  // the faulty steps after which a fault counts as missed
  int burn_in = 0;              // the first steps, which the per-step metrics leave out
  double confidence = 0.95;     // the level of the intervals
  std::optional<Alert> alert;
  std::optional<LossLimit> lost;
  Metrics metrics;
  std::vector<int> scenarios;  // the scenarios to simulate, as ascending indices
  bool is_rare = false;        // whether rare probabilities are estimated by subset simulation
  // This is set if nothing that the campaign asks for needs more than the innovations.
  bool needs_only_innovations = false;
  std::map<std::string, double> relative_errors;  // by metric, the relative error at which to stop
  std::optional<double> max_seconds;
  std::optional<SolveSettings> solve;
  std::optional<WorstSettings> worst;
  std::vector<Series> series;

  // Returns whether the kernel reads a recorded log instead of simulating the true system.
  [[nodiscard]] bool replays() const { return job >= KernelTask::replay; }
  // Returns whether the kernel must compare the true state with the alert limit.
  [[nodiscard]] bool limits_state() const {
    return alert && alert->is_of_state && (metrics.checks_alert_limit() || sampled_outcome);
  }
  // Returns the parameters that `solve` or `worst` searches.
  [[nodiscard]] Names searched_parameters() const {
    return solve ? Names{solve->parameter} : worst ? worst->over : Names();
  }
  // Returns whether a breakdown takes a run out of only the rows that depend on that filter.
  [[nodiscard]] bool isolates_breakdowns() const {
    return lost && (job == KernelTask::rows || job == KernelTask::series);
  }
  [[nodiscard]] bool has_series(Series::Kind kind) const {
    return std::ranges::count(series, kind, &Series::kind) > 0;
  }
};

}  // namespace klarm
