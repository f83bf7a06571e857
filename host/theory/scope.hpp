// This file says where each piece of theory applies. The exact values and the bounds assume linear
// Gaussian models, and they would be wrong for a component that behaves otherwise. So they ask here
// first, and supported_types.cpp lists the types and keys of the faults, filters and detectors that
// each of them supports. A type or key that is not listed gets no exact value and no bound. A
// nonlinear campaign gets only the divergences of faults of the sensors, and cramer_rao.hpp. Under
// a controller, a result holds only if the commanded input cancels from it. A scenario whose
// numbers are drawn afresh in each run gets nothing.
//
// A point is one combination of the campaign's parameters, and a cell is one scenario at one point.
// An event is a fault or a disturbance, and the nominal scenario is the one with no fault.
//
// Each why_no_... function returns an empty string if the theory applies. Otherwise it returns the
// reason, as a clause that can follow "No bound is given: ".
#pragma once

#include <string>

#include "host/plan/plan.hpp"

namespace klarm {

// The kinds of detector statistic whose distribution theory can compute.
enum class Statistic {
  other,      // none of those below
  quadratic,  // the innovation's energy or log-likelihood ratio, summed over a window
  gate,       // the largest normalised innovation of any channel
  cusum,      // a cumulative sum that is kept from falling below 0
  shiryaev,   // the recursion of Shiryaev, or of Shiryaev and Roberts
  ewma,       // an exponentially weighted moving average of the whitened innovation
};

Statistic statistic_of(const Detector& detector);
// Returns whether the detector's alarm is a known function of the latest innovation alone.
bool is_memoryless(const Detector& detector);
// Returns whether the detector alarms on the sum of a known function of each innovation in a window
// of several readings.
bool has_window_sum(const Detector& detector);
// Returns whether RunLengthSolver has the integral equation of the detector's statistic.
bool has_run_length_equation(const Detector& detector);
// Returns whether the statistic of the detector at this index, and of every detector that it reads,
// depends only on the whitened innovation, and not on S or on the gains.
bool is_scale_free(const Point& point, int detector);

// Returns whether all of the cell's faults and disturbances act at fixed steps. An AugmentedSystem
// then has the exact distribution of the true system.
bool has_fixed_events(const Cell& cell);
// Returns whether an AugmentedSystem that averages over the random events has the exact means and
// covariances of the true system.
bool has_exact_moments(const Cell& cell);
// Returns whether the readings are independent samples under one constant fault. They then have the
// same distribution at every step at which the fault is active, whenever that is.
bool has_constant_law_when_active(const Cell& cell, const Detector& detector);

// Returns why the runs of a cell do not all come from the one model that its Point describes. No
// theory applies to such a cell.
std::string why_no_fixed_model(const Cell& cell);
// Returns why InnovationLaws cannot follow the filter at this index, even with events at fixed
// steps.
std::string why_no_innovation_law(const Cell& cell, int filter);
// Returns why beta_bounds() does not apply to the detector.
std::string why_no_beta_bound(const Cell& cell, const Detector& detector);
// Returns why the detector at this index may not be a test on the readings alone. The bounds on the
// miss, the delay and the step of a decision hold only for such tests.
std::string why_no_test_on_readings(const Point& point, int detector);
// Returns why Divergences, and so DelayBounds, does not apply to the cell's scenario.
std::string why_no_divergences(const Cell& cell);
// Returns why settling.hpp cannot say when the false alarms of the detector at this index reach a
// steady rate.
std::string why_no_settling_time(const Cell& nominal, int detector);

}  // namespace klarm
