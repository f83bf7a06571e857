// This file averages the one-step lower bounds on beta, the probability of no alarm at a faulty
// step, over the faulty steps of a scenario. A segment is a range of steps over which the
// innovation's distribution does not change, and "nominal" means without the fault.
#include "host/theory/beta_bounds.hpp"

#include "host/theory/one_step.hpp"
#include "host/theory/scope.hpp"

namespace klarm {
namespace {

constexpr std::size_t max_step_groups = 2'000;

// A number of faulty steps that share the innovation's distributions without and with the fault.
struct StepGroup {
  const StationarySegment *nominal, *faulty;
  double steps;
};

// Returns the mean of the bounds over the groups, and over `inactive_steps` further steps at which
// the detector cannot alarm and beta is 1.
BetaBounds mean_over(const std::vector<StepGroup>& groups, double inactive_steps,
                     const Detector& detector) {
  double steps = inactive_steps;
  std::vector<Bound> bounds(detector.thresholds.size(), {steps, steps});
  for (const StepGroup& group : groups) {
    if (group.nominal->read != group.faulty->read) return {{}, "the fault takes readings away"};
    const auto pair = GaussianPair::between(group.nominal->innovation, group.faulty->innovation);
    if (!pair) return {{}, "the innovation's true covariance is singular or overflows"};
    for (std::size_t t = 0; t < bounds.size(); ++t) {
      const auto chance = alarm_chance(detector, *group.nominal, detector.levels[t]);
      if (!chance)
        return {{}, "the chance that this statistic reaches its threshold is not worked out"};
      // Rounding alpha up keeps the bound valid where it underflows.
      const double alpha = std::max(chance->alarm, 1e-300);
      bounds[t].kullback += group.steps * pair->kullback_bound(alpha);
      bounds[t].neyman_pearson.value() += group.steps * pair->neyman_pearson_bound(alpha);
    }
    steps += group.steps;
  }
  if (steps == 0) return {{}, "no faulty step is counted"};
  for (Bound& bound : bounds) {
    bound.kullback /= steps;
    bound.neyman_pearson.value() /= steps;
  }
  return {bounds, {}};
}

}  // namespace

// Groups the faulty steps after the burn-in by their distributions, and returns the mean bounds for
// each of the detector's thresholds, or the reason why there are none.
BetaBounds beta_bounds(const Cell& cell, const Detector& detector, ExactValues& nominal_values,
                       ExactValues& faulty_values) {
  if (const std::string why = why_no_beta_bound(cell, detector); !why.empty()) return {{}, why};
  // The exact values have no Gaussian innovations if the fault comes at random. These two then
  // serve, and they cost nothing until they are read.
  InnovationLaws own_nominal(cell, detector.filter, AugmentedSystem(cell, false));
  InnovationLaws own_faulty(cell, detector.filter, AugmentedSystem(cell, true));
  InnovationLaws* kept_nominal = nominal_values.innovation_laws(detector.filter, true);
  InnovationLaws* kept_faulty = faulty_values.innovation_laws(detector.filter, true);
  InnovationLaws& nominal = kept_nominal != nullptr ? *kept_nominal : own_nominal;
  InnovationLaws& faulty = kept_faulty != nullptr ? *kept_faulty : own_faulty;
  std::vector<StepGroup> groups;
  double inactive_steps = 0;  // the faulty steps before the detector's start or without a reading
  const RunSettings& run = cell.run();
  for (std::int64_t k = run.burn_in + 1, end = 0; k <= run.horizon; k = end) {
    const StationarySegment* nominal_segment = nominal.at(k);
    const StationarySegment* faulty_segment = faulty.at(k);
    if (nominal_segment == nullptr || faulty_segment == nullptr || groups.size() > max_step_groups)
      return {{}, "the innovation's law keeps changing for too many steps"};
    end = std::min<std::int64_t>({nominal_segment->end, faulty_segment->end,
                                  k < detector.start ? detector.start : run.horizon + 1});
    const auto steps = static_cast<double>(end - k);
    if (!faulty_segment->is_faulty) continue;
    if (k < detector.start || !has_reading(detector, *faulty_segment)) {
      inactive_steps += steps;
    } else if (!groups.empty() && groups.back().nominal->is_like(*nominal_segment, 1e-5) &&
               groups.back().faulty->is_like(*faulty_segment, 1e-5)) {
      groups.back().steps += steps;
    } else {
      groups.push_back({nominal_segment, faulty_segment, steps});
    }
  }
  try {
    return mean_over(groups, inactive_steps, detector);
  } catch (const std::domain_error&) {
    return {{}, "the threshold lies at the very end of the statistic's range"};
  }
}

}  // namespace klarm
