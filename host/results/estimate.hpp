// From tallies to estimates with their standard errors and intervals.
#pragma once

#include <optional>

#include "host/tally/tally.hpp"

namespace klarm {

struct Estimate {
  double value, standard_error, low;
  std::optional<double> high;
};

// Each gives nothing where there are too few runs for an interval.

// With the interval of Clopper and Pearson (1934). Where no run or every run has the event, the
// standard error is that of one run more or less, never 0.
std::optional<Estimate> proportion(std::uint64_t events, std::uint64_t runs, double confidence);

// A share of steps. The standard error is that of a ratio of sums over runs, and the interval is
// Clopper and Pearson's for the number of independent steps that would have that error (Korn and
// Graubard 1998). With no event, each run counts as a single trial.
std::optional<Estimate> share(const ShareMoments& moments, double confidence);

// With Student's interval, cut off at the least value that there can be.
std::optional<Estimate> mean(const WholeMoments& moments, double least, double confidence);
// Of how often something happens in a run. If it never does, the interval is that of its chance.
std::optional<Estimate> mean_count(const WholeMoments& moments, double confidence);
// Of a non-negative sum over `steps` steps, for each step.
std::optional<Estimate> mean(const RealMoments& moments, std::uint64_t runs, double steps,
                             double confidence);

// The q quantile of a number of steps, with the interval between two order statistics, which holds
// for any law. The runs that the histogram lacks were cut short at `cap`.
std::optional<Estimate> quantile(const Histogram& histogram, std::uint64_t runs, double q, int cap,
                                 double confidence);

// With an independent normal error as well, and within the range that it can have.
Estimate widened(const Estimate& estimate, double error, double least, double most,
                 double confidence);

Estimate square_root(const Estimate& estimate);

}  // namespace klarm
