// Computes a Kalman filter's response to the faults and disturbances (the events) of a scenario,
// and decides where a kernel may add that response to the noise's part in place of simulating the
// events. kernels/filters/superposed.hpp has the method, which changes a run only by rounding.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

// Returns whether the response is the same in all runs at this point, and its table is small. The
// method also requires that all runs share the filter's gains, and that they carry no true state.
bool can_superpose_events(const PointPlan& plan);

// Returns the filter's innovation and error with no noise at all. Each step from the first event to
// the horizon has a column, with the m entries of the innovation and then the n entries of the
// error.
Matrix event_response(const Cell& cell);

}  // namespace klarm
