// This file lists what may be part of a campaign whose events are superposed, and applies the error
// recursion of kernels/filters/error.hpp to the events alone, in double precision.
#include "host/plan/event_response.hpp"

#include <algorithm>

#include "host/plan/drawn_innovations.hpp"

namespace klarm {
namespace {

// Up to 128 cells are simulated together, and each has a table of at most this many numbers.
constexpr std::int64_t max_response_size = 1 << 15;

// Returns whether an event adds the same values to the readings or the state in every run.
bool is_deterministic(const Event& event) {
  return index_of({"anomaly", "input"}, event.type->name) >= 0 && !event.activity.is_random() &&
         std::ranges::all_of(event.hypothesis.variance.all(),
                             [](const Vector& variance) { return variance.isZero(0); });
}

// Returns the number of steps from the scenario's first event to the horizon.
int response_steps(const Point& point, const Scenario& scenario) {
  return std::max(0, point.run.horizon - first_event_step(scenario) + 1);
}

}  // namespace

bool can_superpose_events(const PointPlan& plan) {
  const Point& point = plan.point;
  if (point.run.job != KernelTask::rows || point.n() == 0 || point.random ||
      !has_only_linear_innovations(point) || point.model.system.first().continuous)
    return false;
  return std::ranges::all_of(point.scenarios, [&](const Scenario& scenario) {
    return std::ranges::all_of(scenario.events, is_deterministic) &&
           response_steps(point, scenario) <= max_response_size / (point.m() + point.n());
  });
}

Matrix event_response(const Cell& cell) {
  const Point& point = cell.point();
  const int first = first_event_step(cell.scenario());
  Matrix response = Matrix::Zero(point.m() + point.n(), response_steps(point, cell.scenario()));
  Vector previous_error = Vector::Zero(point.n());
  for (int column = 0; column < response.cols(); ++column) {
    const int k = first + column;
    const System& model = point.filters.front().model.system.at(k);
    auto innovation = response.col(column).head(point.m());
    auto error = response.col(column).tail(point.n());
    error = model.F.lazyProduct(previous_error);
    for (const Event& event : cell.scenario().events) {
      if (!event.activity.spans(k)) continue;
      if (event.has(trait::moves_state)) {
        error += event.array("mean", k);
      } else {
        innovation += event.mean_at(k, event.activity.onset);
      }
    }
    innovation = (innovation + model.H.lazyProduct(error)).cwiseProduct(point.due_channels.at(k));
    error -= cell.plan->covariances.front().at(k).K.lazyProduct(innovation);
    // The error of an unstable state that no channel reads must not overflow, because the zeros of
    // F and H would turn it into NaN in the other states.
    previous_error = error.cwiseMax(-1e150).cwiseMin(1e150);
  }
  return response;
}

}  // namespace klarm
