// Decides where a campaign's innovations can be drawn directly. The fault-free innovations of a
// Kalman filter whose model is the true one are independent and Gaussian. A step then takes m
// normals in place of n + m, and no state. kernels/filters/drawn_innovations.hpp has the method,
// which leaves the distribution of every result unchanged.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

// Returns whether the point has one Kalman filter on a linear open loop, with simulated readings
// and no wide prior, and whether all its detectors read nothing but that filter's innovations and
// gains.
bool has_only_linear_innovations(const Point& point);

// Returns whether the method is exact at this point, provided that all runs share the filter's
// gains.
bool can_draw_innovations(const PointPlan& plan);

// Returns whether the method saves draws at this point.
bool saves_draws(const PointPlan& plan);

// Returns the earliest step at which a fault or a disturbance of the scenario can act, or `never`.
int first_event_step(const Scenario& scenario);

}  // namespace klarm
