// This file computes standard errors and confidence intervals from tallies (exact sums over runs).
#include "host/results/estimate.hpp"

#include <boost/multiprecision/cpp_int.hpp>

#include "host/math/distributions.hpp"

namespace klarm {
namespace {

// A 512-bit integer, in which differences of products of 128-bit sums are exact.
using Int512 = boost::multiprecision::number<boost::multiprecision::cpp_int_backend<512, 512>,
                                             boost::multiprecision::et_off>;

Int512 to_int512(Wide value) {
  return Int512(static_cast<std::uint64_t>(value >> 64)) << 64 |
         Int512(static_cast<std::uint64_t>(value));
}

// Returns the upper end of Clopper and Pearson's interval, for counts that need not be integers.
double clopper_pearson_high(double events, double others, double confidence) {
  return others > 0 ? beta_quantile(events + 1, others, 1 - (1 - confidence) / 2) : 1;
}

// Returns the proportion p with Clopper and Pearson's interval. `trials` need not be an integer.
Estimate clopper_pearson(double p, double standard_error, double trials, double confidence) {
  const double tail = (1 - confidence) / 2;
  const double events = p * trials;
  const double others = (1 - p) * trials;
  return {p, standard_error, p > 0 ? std::min(p, beta_quantile(events, others + 1, tail)) : 0,
          std::max(p, clopper_pearson_high(events, others, confidence))};
}

// Returns a sample mean with Student's interval, whose lower end is cut off at `min_value`.
Estimate student(double mean, double variance, std::uint64_t count, double min_value,
                 double confidence) {
  const auto n = static_cast<double>(count);
  const double error = std::sqrt(std::max(variance, 0.0) / n);
  const double t = student_quantile(n - 1, (1 + confidence) / 2);
  return {mean, error, std::min(mean, std::max(min_value, mean - t * error)), mean + t * error};
}

// Returns the smallest rank r, up to n + 1, such that with probability at least `chance` fewer than
// r of n samples lie below the true q quantile.
double rank_for(double n, double q, double chance) {
  double low = 0;
  double high = n + 1;
  while (high - low > 1) {
    const double middle = std::floor((low + high) / 2);
    (binomial_below(n, q, middle) >= chance ? high : low) = middle;
  }
  return high;
}

}  // namespace

std::optional<Estimate> proportion(std::uint64_t events, std::uint64_t runs, double confidence) {
  if (runs == 0) return std::nullopt;
  const auto n = static_cast<double>(runs);
  const double p = static_cast<double>(events) / n;
  return clopper_pearson(p, events == 0 || events == runs ? 1 / n : std::sqrt(p * (1 - p) / n), n,
                         confidence);
}

double upper_limit(std::uint64_t events, std::uint64_t runs, double confidence) {
  const auto count = static_cast<double>(events);
  return clopper_pearson_high(count, static_cast<double>(runs) - count, confidence);
}

// Estimates the share of steps at which something happens, as a ratio of sums over runs. The
// interval is Clopper and Pearson's for an effective number of trials (Korn and Graubard 1998).
std::optional<Estimate> share(const ShareMoments& moments, double confidence) {
  const Wide events = moments.events.sum;
  const Wide steps = moments.steps.sum;
  if (events == 0 || events == steps) {
    return proportion(events == 0 ? 0 : moments.runs_with_steps, moments.runs_with_steps,
                      confidence);
  }
  if (moments.runs_with_steps < 2) return std::nullopt;
  // `residuals` is the sum over runs of (events - p steps)^2, times N^2 to keep it an integer.
  const Int512 A = to_int512(events);
  const Int512 N = to_int512(steps);
  const Int512 residuals = N * N * to_int512(moments.events.squares) +
                           A * A * to_int512(moments.steps.squares) -
                           2 * A * N * to_int512(moments.products);
  const auto total = static_cast<double>(steps);
  const double p = static_cast<double>(events) / total;
  const double error = std::sqrt(residuals.convert_to<double>()) / total / total;
  // With few runs the standard error is itself noisy. The effective number of trials is therefore
  // reduced by the squared ratio of the normal quantile to Student's.
  const double level = (1 + confidence) / 2;
  const auto freedom = static_cast<double>(moments.runs_with_steps - 1);
  const double penalty = normal_quantile(level) / student_quantile(freedom, level);
  const double trials = std::min(total, p * (1 - p) * std::pow(penalty / error, 2));
  const bool is_one_step_a_run = steps == moments.runs_with_steps;
  return clopper_pearson(p, error, is_one_step_a_run ? total : trials, confidence);
}

std::optional<Estimate> mean(const IntegerMoments& moments, double min_value, double confidence) {
  if (moments.count < 2) return std::nullopt;
  const auto n = static_cast<double>(moments.count);
  const Int512 spread = to_int512(moments.count) * to_int512(moments.squares) -
                        to_int512(moments.sum) * to_int512(moments.sum);
  return student(static_cast<double>(moments.sum) / n, spread.convert_to<double>() / n / (n - 1),
                 moments.count, min_value, confidence);
}

std::optional<Estimate> mean_count(const IntegerMoments& moments, double confidence) {
  return moments.sum == 0 ? proportion(0, moments.count, confidence) : mean(moments, 0, confidence);
}

std::optional<Estimate> mean(const RealMoments& moments, std::uint64_t runs, double steps,
                             double confidence) {
  if (runs < 2) return std::nullopt;
  const long double n = runs;
  const long double average = moments.sum.value() / n;
  const long double variance = (moments.squares.value() - n * average * average) / (n - 1);
  return student(static_cast<double>(average / steps),
                 static_cast<double>(variance / steps / steps), runs, 0, confidence);
}

// Estimates the q quantile of a number of steps, with an interval between two order statistics.
// Runs that are not in the histogram were censored at `cap` steps.
std::optional<Estimate> quantile(const Histogram& histogram, std::uint64_t runs, double q, int cap,
                                 double confidence) {
  if (runs < 2) return std::nullopt;
  const std::vector<std::uint64_t> below = histogram.cumulative();
  // Returns the fewest and the most steps that the run of this rank can have, which differ if its
  // bin is wider than a step. A censored run has no upper limit.
  const auto ranked = [&](double rank) -> std::pair<double, std::optional<double>> {
    const auto found = std::ranges::lower_bound(below, static_cast<std::uint64_t>(rank));
    if (found == below.end()) return {cap, std::nullopt};
    const auto bin = static_cast<int>(found - below.begin());
    return {Histogram::first_of(bin), Histogram::last_of(bin)};
  };
  const auto n = static_cast<double>(runs);
  const double tail = (1 - confidence) / 2;
  const double z = normal_quantile(1 - tail);
  const auto [bin_first, bin_last] = ranked(std::ceil(q * n * (1 - 1e-14)));
  const double value = std::floor((bin_first + bin_last.value_or(bin_first)) / 2);
  const double low_rank = rank_for(n, q, tail) - 1;
  const double low = low_rank < 1 ? 1 : ranked(low_rank).first;
  const std::optional<double> high = ranked(rank_for(n, q, 1 - tail)).second;
  return Estimate{value, high ? (*high - low) / (2 * z) : (value - low) / z, low, high};
}

std::optional<Estimate> quantile(const SizeHistogram& sizes, double q, double confidence) {
  if (sizes.count() < 2) return std::nullopt;
  const auto n = static_cast<double>(sizes.count());
  const auto ranked = [&](double rank) { return sizes.ranked(static_cast<std::uint64_t>(rank)); };
  const double tail = (1 - confidence) / 2;
  const double z = normal_quantile(1 - tail);
  const double value = ranked(std::ceil(q * n * (1 - 1e-14))).value;
  const double low_rank = rank_for(n, q, tail) - 1;
  const double high_rank = rank_for(n, q, 1 - tail);
  const double low = low_rank < 1 ? 0 : ranked(low_rank).low;
  if (high_rank > n) return Estimate{value, (value - low) / z, low, std::nullopt};
  const double high = ranked(high_rank).high;
  return Estimate{value, (high - low) / (2 * z), low, high};
}

// Adds an independent standard error to an estimate, and widens each side of its interval in
// quadrature.
Estimate widened(const Estimate& e, double error, double min_value, double max_value,
                 double confidence) {
  const double added_half_width = normal_quantile((1 + confidence) / 2) * error;
  Estimate result{e.value, std::hypot(e.standard_error, error),
                  std::max(min_value, e.value - std::hypot(e.value - e.low, added_half_width)),
                  e.high};
  if (e.high)
    result.high = std::min(max_value, e.value + std::hypot(*e.high - e.value, added_half_width));
  return result;
}

Estimate square_root(const Estimate& estimate) {
  const double root = std::sqrt(estimate.value);
  return {root, root > 0 ? estimate.standard_error / (2 * root) : 0, std::sqrt(estimate.low),
          estimate.high ? std::optional(std::sqrt(*estimate.high)) : std::nullopt};
}

std::optional<Estimate> estimate_of(const MetricSpec& spec, const MetricTally& sums,
                                    double confidence) {
  switch (spec.estimator) {
    case MetricSpec::Estimator::proportion:
      return proportion(sums.events(), sums.runs(), confidence);
    case MetricSpec::Estimator::share: return share(sums.as_share(), confidence);
    default: return mean(sums.values, spec.scale == MetricSpec::Scale::steps ? 1 : 0, confidence);
  }
}

}  // namespace klarm
