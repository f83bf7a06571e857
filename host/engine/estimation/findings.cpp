// Words the warnings of a parameter fit, and converts its errors from the coordinates to the
// parameters.
#include "host/engine/estimation/findings.hpp"

#include <fmt/format.h>

#include <cmath>

#include "host/math/distributions.hpp"

namespace klarm {
namespace {

// Adds a warning, and flags the parameters that it is about.
void warn_about(const Coordinates& concerned, const Warning& warning, ParameterFit& fit) {
  fit.warnings.push_back(warning);
  for (const int i : concerned) {
    Names& flags = fit.parameters[i].flags;
    if (index_of(flags, warning.code_name()) < 0) flags.push_back(warning.code_name());
  }
}

std::string listed_names(const Coordinates& coordinates, const ParameterFit& fit) {
  Names names;
  for (const int i : coordinates) names.push_back(fit.parameters[i].name);
  return listed(names);
}

// Returns the warning for a parameter of this kind, if it needs one of its own.
std::optional<Warning> warning_for(const FreeParameter& parameter, double estimate,
                                   CoordinateUncertainty::Kind kind) {
  using enum CoordinateUncertainty::Kind;
  const std::string& name = parameter.name;
  if (kind == lower_limit && parameter.is_positive()) {
    return Warning{
        WarningCode::at_boundary,
        fmt::format("The estimate of {0} is at its boundary: no value of {0} fits the log better "
                    "than one near 0. It has no standard error, but its interval has an upper end. "
                    "If {0} may be negative, start it at 0 or below.",
                    name)};
  }
  if (kind == lower_limit || kind == upper_limit) {
    return Warning{
        WarningCode::at_boundary,
        fmt::format("The estimate of {0} is at its boundary: the log fits best as {0} {1} without "
                    "limit. It has no standard error, and its interval has only one end.",
                    name, kind == upper_limit ? "grows" : "falls")};
  }
  if (kind == blocked) {
    return Warning{
        WarningCode::at_boundary,
        fmt::format("The estimate of {} is at a boundary: the campaign is not valid, or the filter "
                    "breaks down, just beyond {:.6g}. It has no standard error.",
                    name, estimate)};
  }
  if (kind != undetermined) return std::nullopt;
  return Warning{
      WarningCode::not_identifiable,
      fmt::format("The log does not determine {0}, which has almost no effect on the likelihood at "
                  "the other estimates. Leave {0} out of --free.",
                  name)};
}

// Returns the warning for a search that did not end at a maximum, or nothing if it did.
std::optional<Warning> failure_of(const std::vector<FreeParameter>& free, const Vector& x,
                                  const Uncertainty& uncertainty) {
  for (int i = 0; i < x.size(); ++i) {
    if (std::abs(x(i)) < coordinate_limit - 1 ||
        uncertainty.coordinates[i].kind != CoordinateUncertainty::Kind::blocked)
      continue;
    return Warning{
        WarningCode::not_converged,
        fmt::format("The search did not converge: the likelihood was still rising at {} = {:.3g}, "
                    "40 orders "
                    "of magnitude from its start. That happens if the model predicts some readings "
                    "exactly, "
                    "as when a channel is constant. Check the log, or hold that parameter fixed.",
                    free[i].name, free[i].value(x(i)))};
  }
  if (uncertainty.is_maximum) return std::nullopt;
  return Warning{
      WarningCode::not_converged,
      "The search did not converge: it ended where the likelihood has no clear maximum, so the "
      "values have no standard errors. Start from other values with --set, or free fewer "
      "parameters."};
}

}  // namespace

void report_estimates(const std::vector<FreeParameter>& free, const Vector& x,
                      const Uncertainty& uncertainty, ParameterFit& fit) {
  for (int i = 0; i < x.size(); ++i)
    fit.parameters.push_back({free[i].name, free[i].start, free[i].value(x(i))});
  fit.correlation = Matrix::Constant(x.size(), x.size(), NAN);
  if (const std::optional<Warning> failure = failure_of(free, x, uncertainty)) {
    fit.has_converged = false;
    warn_about(all_of(x.size()), *failure, fit);
  }
  for (const Coordinates& set : uncertainty.confounded) {
    warn_about(
        set,
        {WarningCode::not_identifiable,
         fmt::format("The log cannot tell {} apart: it determines only a combination of them, so "
                     "other values fit just as well. Leave one of them out of --free.",
                     listed_names(set, fit))},
        fit);
  }
  if (!fit.has_converged) return;

  const Vector deviations = uncertainty.covariance.diagonal().cwiseSqrt();
  fit.correlation = uncertainty.covariance.cwiseQuotient(deviations * deviations.transpose());
  for (int i = 0; i < x.size(); ++i) {
    const CoordinateUncertainty& coordinate = uncertainty.coordinates[i];
    FittedParameter& parameter = fit.parameters[i];
    const auto value_at_end = [&](const std::optional<double>& end) -> std::optional<double> {
      if (!end || !std::isfinite(free[i].value(*end))) return std::nullopt;
      return free[i].value(*end);
    };
    if (coordinate.standard_error)
      parameter.standard_error = *coordinate.standard_error * free[i].slope(x(i));
    parameter.low = value_at_end(coordinate.low);
    parameter.high = value_at_end(coordinate.high);
    if (const auto warning = warning_for(free[i], parameter.estimate, coordinate.kind)) {
      warn_about({i}, *warning, fit);
    } else if (coordinate.kind == CoordinateUncertainty::Kind::interior &&
               (!parameter.standard_error || !parameter.low || !parameter.high)) {
      warn_about(
          {i},
          {WarningCode::not_identifiable,
           fmt::format(
               "The log determines {} only weakly, so it lacks a standard error or an end of "
               "its interval. Use a longer log, or free fewer parameters.",
               parameter.name)},
          fit);
    }
  }
  if (const Coordinates& set = uncertainty.nearly_confounded; set.size() > 1) {
    warn_about(
        set,
        {WarningCode::not_identifiable,
         fmt::format(
             "The log can hardly tell {} apart: each has over 7 times the standard error that "
             "it would have if the other parameters were known. The intervals allow for that.",
             listed_names(set, fit))},
        fit);
  }
}

// To count as an outlier, a reading must have an innovation that a correct model gives in fewer
// than 1 of 1,000 such logs, and that adds at least 5% to the channel's sum of squares. The other
// tests miss such a reading, because the fitted variance has grown to explain it.
void warn_of_outlier(const LargestInnovation& largest, const Fit::Channel& channel,
                     Warnings& warnings) {
  const auto readings = static_cast<double>(channel.readings);
  if (readings == 0 ||
      largest.square <= std::max(chi2_upper_quantile(1, 1e-3 / readings), 0.05 * readings))
    return;
  warnings.push_back(
      {WarningCode::poor_fit,
       fmt::format("The reading {:.6g} of {} at step {} is {:.3g} standard deviations from its "
                   "prediction, and inflates the estimated noise. If it is not a true reading, "
                   "leave its cell empty.",
                   largest.reading, in_quotes(channel.name), largest.step,
                   std::sqrt(largest.square))});
}

}  // namespace klarm
