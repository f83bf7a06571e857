#include "host/results/estimate.hpp"

#include <boost/math/distributions/normal.hpp>
#include <boost/math/distributions/students_t.hpp>
#include <boost/math/special_functions/beta.hpp>
#include <boost/multiprecision/cpp_int.hpp>

namespace klarm {
namespace {

using Exact = boost::multiprecision::number<boost::multiprecision::cpp_int_backend<512, 512>,
                                            boost::multiprecision::et_off>;
using InDouble = boost::math::policies::policy<boost::math::policies::promote_double<false>>;

Exact exact(Wide value) {
  return Exact(static_cast<std::uint64_t>(value >> 64)) << 64 |
         Exact(static_cast<std::uint64_t>(value));
}

// The p quantile of the beta distribution. With a million events of each kind, the normal law with
// its first correction for skewness is right to a millionth of the interval, and far quicker.
double beta_quantile(double a, double b, double p) {
  if (std::min(a, b) < 1e6) return boost::math::ibeta_inv(a, b, p);
  const double z = quantile(boost::math::normal(), p), n = a + b;
  const double deviation = std::sqrt(a * b / (n + 1)) / n;
  const double skewness = 2 * (b - a) * std::sqrt((n + 1) / (a * b)) / (n + 2);
  return a / n + deviation * (z + skewness * (z * z - 1) / 6);
}

Estimate clopper_pearson(double p, double standard_error, double trials, double confidence) {
  const double tail = (1 - confidence) / 2, events = p * trials, others = (1 - p) * trials;
  return {p, standard_error, p > 0 ? std::min(p, beta_quantile(events, others + 1, tail)) : 0,
          p < 1 ? std::max(p, beta_quantile(events + 1, others, 1 - tail)) : 1};
}

Estimate student(double mean, double variance, std::uint64_t count, double least,
                 double confidence) {
  const auto n = static_cast<double>(count);
  const double error = std::sqrt(std::max(variance, 0.0) / n);
  const double t =
      quantile(boost::math::students_t_distribution<double, InDouble>(n - 1), (1 + confidence) / 2);
  return {mean, error, std::min(mean, std::max(least, mean - t * error)), mean + t * error};
}

}  // namespace

std::optional<Estimate> proportion(std::uint64_t events, std::uint64_t runs, double confidence) {
  if (runs == 0) return std::nullopt;
  const auto n = static_cast<double>(runs);
  const double p = static_cast<double>(events) / n;
  return clopper_pearson(p, events == 0 || events == runs ? 1 / n : std::sqrt(p * (1 - p) / n), n,
                         confidence);
}

std::optional<Estimate> share(const ShareMoments& moments, double confidence) {
  const Wide events = moments.events.sum, steps = moments.steps.sum;
  if (events == 0 || events == steps) {
    return proportion(events == 0 ? 0 : moments.runs_with_steps, moments.runs_with_steps,
                      confidence);
  }
  if (moments.runs_with_steps < 2) return std::nullopt;
  // The sum over runs of (events - p steps)^2, times the square of all the steps.
  const Exact A = exact(events), N = exact(steps);
  const Exact residuals = N * N * exact(moments.events.squares) +
                          A * A * exact(moments.steps.squares) -
                          2 * A * N * exact(moments.products);
  const auto total = static_cast<double>(steps);
  const double p = static_cast<double>(events) / total;
  const double error = std::sqrt(residuals.convert_to<double>()) / total / total;
  // Few runs give a noisy error, which costs trials as Student's t does against the normal.
  const double level = (1 + confidence) / 2,
               freedom = static_cast<double>(moments.runs_with_steps - 1);
  const double penalty =
      quantile(boost::math::normal(), level) /
      quantile(boost::math::students_t_distribution<double, InDouble>(freedom), level);
  const double trials = std::min(total, p * (1 - p) * std::pow(penalty / error, 2));
  const bool is_one_step_a_run = steps == moments.runs_with_steps;
  return clopper_pearson(p, error, is_one_step_a_run ? total : trials, confidence);
}

std::optional<Estimate> mean(const WholeMoments& moments, double least, double confidence) {
  if (moments.count < 2) return std::nullopt;
  const auto n = static_cast<double>(moments.count);
  const Exact spread =
      exact(moments.count) * exact(moments.squares) - exact(moments.sum) * exact(moments.sum);
  return student(static_cast<double>(moments.sum) / n, spread.convert_to<double>() / n / (n - 1),
                 moments.count, least, confidence);
}

std::optional<Estimate> mean_count(const WholeMoments& moments, double confidence) {
  return moments.sum == 0 ? proportion(0, moments.count, confidence) : mean(moments, 0, confidence);
}

std::optional<Estimate> mean(const RealMoments& moments, std::uint64_t runs, double steps,
                             double confidence) {
  if (runs < 2) return std::nullopt;
  const long double n = runs, average = moments.sum.value() / n;
  const long double variance = (moments.squares.value() - n * average * average) / (n - 1);
  return student(static_cast<double>(average / steps),
                 static_cast<double>(variance / steps / steps), runs, 0, confidence);
}

Estimate square_root(const Estimate& estimate) {
  const double root = std::sqrt(estimate.value);
  return {root, root > 0 ? estimate.standard_error / (2 * root) : 0, std::sqrt(estimate.low),
          estimate.high ? std::optional(std::sqrt(*estimate.high)) : std::nullopt};
}

}  // namespace klarm
