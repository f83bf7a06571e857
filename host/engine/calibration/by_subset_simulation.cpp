// This file calibrates thresholds to rare false alarms by subset simulation. One simulation
// estimates the rate at a grid of levels, and each threshold is interpolated in that grid. A level
// is a threshold on the scale on which the kernel compares the statistic. The subset levels are the
// rising sequence of levels through which the simulation passes, and the grid subdivides them.
// docs/methods/rare.md describes the method.
#include <fmt/format.h>

#include "host/engine/calibration/goals.hpp"
#include "host/engine/calibration/point_calibration.hpp"
#include "host/engine/rare/subset_plan.hpp"
#include "host/math/distributions.hpp"
#include "host/results/rare.hpp"

namespace klarm {
namespace {

// Throws InputError if the level that subset simulation found for a target is unreliable. `levels`
// is the grid at which `tally` estimates the probability of an alarm.
void require_reliable(const Cell& cell, const DetectorTarget& wanted,
                      const std::vector<double>& levels, const Tally& tally, double level) {
  const Detector& detector = cell.point().detectors[wanted.detector];
  // If no run's peak lies between two neighbouring levels near the answer, the statistic takes only
  // discrete values, and the rate jumps past the target.
  const std::ptrdiff_t above = std::ranges::upper_bound(levels, level) - levels.begin();
  for (std::ptrdiff_t i = std::max<std::ptrdiff_t>(above - 2, 1);
       i < std::min(above + 3, std::ssize(levels)); ++i) {
    const long double probability = tally.levels[i].by_horizon.sum.value();
    if (probability > 0 && probability == tally.levels[i - 1].by_horizon.sum.value() &&
        levels[i] - levels[i - 1] > 1e-5 * std::abs(level)) {
      wanted.goal->refuse(
          fmt::format("asks for {:g}, but the rate jumps past that near the threshold {:.4g}.",
                      wanted.target(), detector.threshold_at(level)),
          "The statistic takes only certain values. Give the thresholds themselves.");
    }
  }
  const double probability = wanted.goal->rate == FalseAlarmMeasure::arl
                                 ? cell.run().horizon / wanted.target()
                                 : wanted.target();
  if (const std::string reason = unseen_streak(cell, tally.runs, probability); !reason.empty()) {
    wanted.goal->refuse(
        fmt::format("asks for {:g}, which rare-event sampling cannot vouch for: {}.",
                    wanted.target(), reason),
        "Give more calibration_runs, or take method = \"plain\".");
  }
}

// Runs one subset simulation, records the thresholds that lie within its range of levels, and
// removes their targets from `targets`.
void simulate_and_interpolate(PointCalibration& calibration, CompiledPlan& compiled,
                              const SubsetPlan& plan, std::vector<DetectorTarget>& targets) {
  constexpr int grid_points_per_level = 4;
  Session& session = calibration.session;
  const auto level_schedule = std::make_shared<LevelSchedule>(plan.level_schedule);
  for (std::size_t r = 0; r < level_schedule->subset_levels.size(); ++r) {
    const double next = r + 1 < level_schedule->subset_levels.size()
                            ? level_schedule->subset_levels[r + 1].level
                            : level_schedule->top;
    for (int i = 0; i < grid_points_per_level; ++i)
      level_schedule->levels.push_back(std::lerp(level_schedule->subset_levels[r].level, next,
                                                 static_cast<double>(i) / grid_points_per_level));
  }
  level_schedule->levels.push_back(level_schedule->top);
  calibration.limit_runs(plan.pilot_seconds / group_runs / session.options().threads,
                         min_groups * group_runs);
  const Tally tally = session.tally(
      compiled,
      {{plan.cell, {stream::calibration, subset_runs(calibration.runs)}, level_schedule}})[0];
  const FalseAlarmMeasure rate = targets[0].goal->rate;
  std::vector<NoisySample> curve;
  for (int i = 0; i < std::ssize(level_schedule->levels); ++i)
    curve.push_back(noisy_sample(rate, rare_rate(tally, i, rate, plan.cell.run().horizon, 0.95)));
  // The standard error is estimated from a small number of independent groups of runs, but is later
  // used with normal quantiles. This ratio of Student's quantile to the normal one makes up for
  // that.
  const double student_factor =
      student_quantile(static_cast<double>(tally.runs) / group_runs - 1, 0.975) /
      normal_quantile(0.975);
  std::erase_if(targets, [&](const DetectorTarget& wanted) {
    auto found = crossing(level_schedule->levels, curve, on_search_scale(rate, wanted.target()), 1);
    if (!found) return false;
    require_reliable(plan.cell, wanted, level_schedule->levels, tally, found->x);
    found->error *= student_factor;
    calibration.record(wanted, *found);
    return true;
  });
}

}  // namespace

// Finds the thresholds of one detector's rare targets. Returns the targets that are left for plain
// Monte Carlo runs.
std::vector<DetectorTarget> calibrate_by_subset_simulation(PointCalibration& calibration,
                                                           int detector,
                                                           const CalibrationGoal& goal) {
  std::vector<DetectorTarget> targets;
  std::vector<DetectorTarget> plain_targets;
  for (int i = 0; i < std::ssize(goal.targets); ++i) targets.push_back({detector, i, &goal});
  if (!uses_subset_simulation(calibration.nominal.run(), goal.rate)) return targets;
  CompiledPlan& compiled = calibration.compiled_plans[rare_pass(goal.rate)];
  const Cell cell =
      with_levels(compiled.plan->cell(calibration.point, 0), calibration.thresholds, {});
  const double rarest =
      std::ranges::max(goal.targets, {}, [&](double t) { return on_search_scale(goal.rate, t); });
  // The subset levels extend to a probability `margin` times smaller than the rarest target. If the
  // trial simulation that chose them placed them too low for some target, the margin grows.
  for (double margin = 4; !targets.empty(); margin *= 32) {
    if (margin > 1e4) {
      goal.refuse(
          fmt::format("asks for {:g}, which rare-event sampling did not reach.",
                      targets[0].target()),
          "The statistic may be bounded, or may rise only by rare jumps. Give a less rare target.");
    }
    const SubsetPlan plan = plan_subset_simulation(calibration.session, compiled, cell, goal.rate,
                                                   detector, {INFINITY, rarest, margin});
    const auto is_frequent = [&](const DetectorTarget& wanted) {
      const double probability = goal.rate == FalseAlarmMeasure::arl
                                     ? plan.cell.run().horizon / wanted.target()
                                     : wanted.target();
      return probability > min_plain_probability;
    };
    std::ranges::copy_if(targets, std::back_inserter(plain_targets), is_frequent);
    std::erase_if(targets, is_frequent);
    if (!targets.empty()) simulate_and_interpolate(calibration, compiled, plan, targets);
  }
  return plain_targets;
}

}  // namespace klarm
