// This file finds how long the false alarms of a detector take to reach their steady rate. A rare
// average run length (ARL) is extrapolated from that rate, so subset simulation must sample the
// rate after this time. Below, `nominal` is the fault-free scenario at one combination of the
// parameters, and `detector` is an index among its detectors.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

// Returns the largest number of steps that a detector or its filter remembers or waits for. That
// covers the detector's start, windows and persistence, the timeouts of gates, and the time scales
// of disturbances.
double memory_steps(const Cell& nominal, int detector);

// Returns the steps after which the distribution of the innovations stays within 0.1% of its limit,
// by covariance analysis of the filter as a Kalman filter. Returns nothing if it finds no limit.
// Throws InputError for a disturbance, filter or detector that supported_types.cpp does not list,
// since its memory is unknown.
std::optional<int> settling_steps(const Cell& nominal, int detector);

}  // namespace klarm
