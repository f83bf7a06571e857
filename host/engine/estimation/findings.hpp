// Turns the coordinates at the end of a search into estimates of the parameters, with a warning for
// each estimate that cannot be taken at face value.
#pragma once

#include "host/engine/estimation/free_parameters.hpp"
#include "host/engine/estimation/parameter_fit.hpp"
#include "host/engine/estimation/uncertainty.hpp"

namespace klarm {

// Sets the parameters, the correlation and has_converged of `fit`, and appends the warnings. `x` is
// the point at which the search ended.
void report_estimates(const std::vector<FreeParameter>& free, const Vector& x,
                      const Uncertainty& uncertainty, ParameterFit& fit);

// Warns if the reading with a channel's largest innovation dominates the fit.
void warn_of_outlier(const LargestInnovation& largest, const Fit::Channel& channel,
                     Warnings& warnings);

}  // namespace klarm
