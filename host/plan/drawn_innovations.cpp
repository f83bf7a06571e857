// This file lists what may be part of a campaign whose innovations are drawn directly. Anything
// that it does not list makes klarm simulate the state.
#include "host/plan/drawn_innovations.hpp"

#include <algorithm>

#include "host/plan/random_structure.hpp"

namespace klarm {
namespace {

// Returns whether a filter's model is the true one in every matrix, at every step.
bool is_true_model(const Model& model, const Model& truth) {
  if (model.x0 != truth.x0 || model.P0 != truth.P0) return false;
  const int steps = (model.system.step_cycle() | truth.system.step_cycle()).length();
  for (int k = 1; k <= steps; ++k) {
    const System& a = model.system.at(k);
    const System& b = truth.system.at(k);
    if (a.continuous || b.continuous || a.F != b.F || a.Q != b.Q || a.H != b.H || a.R != b.R ||
        a.drift != b.drift)
      return false;
  }
  return true;
}

// Returns whether an event adds something that depends neither on the state nor on the noise.
bool is_additive(const Event& event) {
  return index_of({"anomaly", "correlated", "input", "jump"}, event.type->name) >= 0 &&
         !event.has_word("kind", "redraw");
}

// Returns whether a detector reads nothing but its filter's innovations and gains.
bool reads_only_innovations(const Detector& detector) {
  return index_of({"any", "chi2", "chi2_cusum", "cusum", "ewma", "gate", "glr", "llr", "shiryaev",
                   "shiryaev_roberts", "sprt"},
                  detector.type->name) >= 0;
}

}  // namespace

bool has_only_linear_innovations(const Point& point) {
  if (point.is_nonlinear() || point.controller || point.log || point.filters.size() != 1)
    return false;
  const Filter& filter = point.filters.front();
  return filter.type->name == "kalman" && !filter.has_wide_prior &&
         std::ranges::all_of(point.detectors, reads_only_innovations);
}

bool can_draw_innovations(const PointPlan& plan) {
  const Point& point = plan.point;
  const KernelTask job = point.run.job;
  if (!point.run.needs_only_innovations || (job != KernelTask::rows && job != KernelTask::series) ||
      has_random_truth(point) || !has_only_linear_innovations(point))
    return false;
  return is_true_model(point.filters.front().model, point.truth) &&
         std::ranges::all_of(point.scenarios, [](const Scenario& scenario) {
           return std::ranges::all_of(scenario.events, is_additive);
         });
}

// The method saves the normals of the process noise. But an anomaly's variance can no longer be
// merged with the sensor's, and takes m normals of its own.
bool saves_draws(const PointPlan& plan) {
  Eigen::Index added = 0;
  for (const Scenario& scenario : plan.point.scenarios) {
    for (const Event& event : scenario.events) {
      for (const Vector& variance : event.hypothesis.variance.all()) {
        if (!variance.isZero(0)) added = plan.point.m();
      }
    }
  }
  return std::ranges::any_of(plan.noise[0][0].all(),
                             [&](const NoiseRoots& roots) { return roots.process.cols() > added; });
}

int first_event_step(const Scenario& scenario) {
  int first = never;
  for (const Event& event : scenario.events) first = std::min(first, event.activity.onset);
  return first;
}

}  // namespace klarm
