// How long the false alarms of a detector take to reach their steady rate. A rare ARL is
// extrapolated from that rate, so the climb must sample it after this time.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

// Returns the steps that a detector and its filter's logic remember or wait for: its start, its
// windows and persistence, the timeouts of gates, and the time scales of disturbances.
double memory_steps(const Cell& nominal, int detector);

// Returns the steps after which the law of the innovations stays within 0.1% of its limit, by
// covariance analysis of the filter as a Kalman filter. Returns nothing if it finds no limit.
std::optional<int> settling_steps(const Cell& nominal, int detector);

}  // namespace klarm
