// This file turns tallies (exact sums over runs) into estimates with standard errors and confidence
// intervals. A function that returns an optional returns nothing if there are too few runs for an
// interval.
#pragma once

#include <optional>

#include "host/tally/tally.hpp"

namespace klarm {

// An estimate with its standard error and its confidence interval from `low` to `high`.
struct Estimate {
  double value, standard_error, low;
  std::optional<double> high;  // absent if the data give no upper limit
};

// Estimates a probability, with the interval of Clopper and Pearson (1934). If no run or every run
// has the event, the standard error is 1 / runs, and never 0.
std::optional<Estimate> proportion(std::uint64_t events, std::uint64_t runs, double confidence);
// Returns the upper end of that interval alone, or 1 if there are no runs.
double upper_limit(std::uint64_t events, std::uint64_t runs, double confidence);

// Estimates the share of steps at which an event happens. The standard error is that of a ratio of
// sums over runs. The interval is Clopper and Pearson's for the number of independent steps that
// would have that error (Korn and Graubard 1998). If the event never happens, or always does, each
// run counts as a single Bernoulli trial.
std::optional<Estimate> share(const ShareMoments& moments, double confidence);

// Estimates the mean of an integer, with Student's interval cut off at `min_value`, the smallest
// value that the integer can take.
std::optional<Estimate> mean(const IntegerMoments& moments, double min_value, double confidence);
// Estimates the mean number of events in a run. If no run has an event, the interval is that of the
// probability of one.
std::optional<Estimate> mean_count(const IntegerMoments& moments, double confidence);
// Estimates the mean per step of a non-negative quantity that each run has summed over `steps`
// steps.
std::optional<Estimate> mean(const RealMoments& moments, std::uint64_t runs, double steps,
                             double confidence);

// Estimates the q quantile of a number of steps. The interval lies between two order statistics, so
// it holds for any distribution. Those of the `runs` that are not in the histogram were censored at
// `cap` steps.
std::optional<Estimate> quantile(const Histogram& histogram, std::uint64_t runs, double q, int cap,
                                 double confidence);

// Estimates the q quantile of the size of an error. The interval lies between two order statistics,
// and reaches to the outer edges of their bins, so it holds for any distribution.
std::optional<Estimate> quantile(const SizeHistogram& sizes, double q, double confidence);

// Returns the estimate with an independent normal error of standard deviation `error` added. The
// interval stays between `min_value` and `max_value`.
Estimate widened(const Estimate& estimate, double error, double min_value, double max_value,
                 double confidence);

// Returns the estimate of a quantity's square root, with the standard error by the delta method.
Estimate square_root(const Estimate& estimate);

// Returns the estimate of a metric from the sums of its terms (one term for each run), by the
// estimator that `spec` names.
std::optional<Estimate> estimate_of(const MetricSpec& spec, const MetricTally& sums,
                                    double confidence);

}  // namespace klarm
