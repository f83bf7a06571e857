// Accumulates a filter's innovations on a log, and tests them for bias, whiteness and size.
#include "host/engine/replay/fit.hpp"

#include <fmt/format.h>

#include <cmath>

#include "host/math/distributions.hpp"

namespace klarm {

// Adds one step's normalised innovation squared (NIS) and its standardised innovations to the sums.
void FitSums::add(double nis, const double* readings, const double* innovations,
                  const double* variances) {
  ++latest_step_;
  bool has_reading = false;
  for (std::size_t j = 0; j < channels_.size(); ++j) {
    if (std::isnan(readings[j])) continue;
    Channel& sums = channels_[j];
    const double y = innovations[j] / std::sqrt(variances[j]);
    if (sums.count < lags) sums.first.at(sums.count) = y;
    for (int lag = lags - 1; lag >= 0; --lag) {
      sums.products.at(lag) += y * sums.latest.at(lag);
      sums.latest.at(lag) = lag > 0 ? sums.latest.at(lag - 1) : y;
    }
    ++sums.count;
    sums.sum += y;
    sums.squares += y * y;
    if (y * y > sums.largest.square) sums.largest = {y * y, readings[j], latest_step_};
    has_reading = true;
  }
  if (has_reading) {
    ++steps_;
    nis_sum_ += nis;
  }
}

// Returns the mean, standard deviation, autocorrelation and whiteness of one channel's standardised
// innovations.
Fit::Channel FitSums::Channel::summary(const std::string& name) const {
  Fit::Channel channel{name, count};
  if (count == 0 || !std::isfinite(squares)) return channel;
  const auto n = static_cast<double>(count);
  const double mean = sum / n;
  const double centred_squares = squares - n * mean * mean;
  channel.mean = mean;
  if (count > 1) channel.deviation = std::sqrt(std::max(centred_squares, 0.0) / (n - 1));
  if (n < 2 * lags || centred_squares <= 1e-12 * squares) return channel;
  // The Ljung-Box statistic is n (n + 2) times the sum over the lags of r^2 / (n - lag), where r is
  // the autocorrelation about the mean. Centring the products needs the sum of the first and the
  // last `lag` values, because those have a partner on one side only.
  double statistic = 0;
  double end_sum = 0;
  for (int lag = 1; lag <= lags; ++lag) {
    end_sum += first.at(lag - 1) + latest.at(lag - 1);
    const double r = (products.at(lag - 1) - mean * (2 * sum - end_sum) + (n - lag) * mean * mean) /
                     centred_squares;
    if (lag == 1) channel.autocorrelation = r;
    channel.correlations.push_back(r);
    statistic += n * (n + 2) * r * r / (n - lag);
  }
  channel.whiteness = chi2_above(lags, 0, statistic);
  return channel;
}

// Returns the statistics, with a warning for each test that fails. A long log makes even a
// negligible flaw statistically significant. A warning therefore needs both a p-value below 0.001
// and an effect of some size: a mean of 0.1 standard deviations, autocorrelations whose squares sum
// to 0.05^2, or a mean NIS that is off by 5%.
Fit FitSums::fit(const std::string& filter, const Names& channels) const {
  constexpr double significance = 1e-3;
  Fit fit{filter, steps_};
  const auto warn = [&](const std::string& text) {
    fit.warnings.push_back(
        {WarningCode::poor_fit, fmt::format("In the filter {}, {}.", printable(filter), text)});
  };
  double degrees = 0;
  for (std::size_t j = 0; j < channels.size(); ++j) {
    const Fit::Channel& channel = fit.channels.emplace_back(channels_[j].summary(channels[j]));
    const auto n = static_cast<double>(channel.readings);
    const std::string name = in_quotes(channel.name);
    degrees += n;
    if (n == 0) warn(fmt::format("the channel {} has no reading at all", name));
    // A normal variable exceeds 3.3 standard deviations, on either side, with probability 0.001.
    if (channel.mean &&
        std::abs(*channel.mean) >
            std::max(0.1, 3.3 * std::max(1.0, channel.deviation.value_or(1)) / std::sqrt(n)))
      warn(fmt::format("the innovations of {} are biased, by {:.2g} standard deviations", name,
                       *channel.mean));
    if (channel.whiteness &&
        *channel.whiteness <= std::min(significance, chi2_above(lags, 0, 0.0025 * n)))
      warn(
          fmt::format("the innovations of {} are not white: the dynamics are wrong, Q is too small "
                      "or too large, or the noise is correlated",
                      name));
  }
  if (steps_ == 0) return fit;
  const auto steps = static_cast<double>(steps_);
  // For a consistent filter, the sum of the NIS is chi-square with one degree of freedom for each
  // reading.
  const auto upper_quantile = [&](double p) { return chi2_upper_quantile(degrees, p) / steps; };
  fit.expected = degrees / steps;
  fit.low = upper_quantile(0.975);
  fit.high = upper_quantile(0.025);
  if (!std::isfinite(nis_sum_)) {
    warn("the numbers turned non-finite, so its detectors cannot be trusted");
    return fit;
  }
  const double nis = fit.nis.emplace(nis_sum_ / steps);
  if (nis > std::max(upper_quantile(significance), 1.05 * fit.expected) ||
      nis < std::min(upper_quantile(1 - significance), 0.95 * fit.expected)) {
    warn(fmt::format("the mean NIS is {:.3g} and not {:.3g}: the model has too {} noise{}", nis,
                     fit.expected, nis > fit.expected ? "little" : "much",
                     nis > fit.expected ? ", or the log has a fault" : ""));
  }
  return fit;
}

}  // namespace klarm
