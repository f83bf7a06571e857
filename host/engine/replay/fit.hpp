// Tests whether a filter is consistent on a recorded log: its innovations should be unbiased,
// white, and of the size that its model predicts.
#pragma once

#include <array>
#include <optional>

#include "host/support/text.hpp"
#include "host/support/warning.hpp"

namespace klarm {

// The consistency statistics of one filter on a log. A statistic is empty if there are too few
// readings for it, or if the filter's numbers became non-finite.
struct Fit {
  // The statistics of one channel's standardised innovations nu_j / sqrt(S_jj), where S is the
  // covariance of the innovation nu. Steps without a reading are skipped, so a lag counts readings
  // and not steps.
  struct Channel {
    std::string name;
    std::uint64_t readings = 0;
    std::optional<double> mean = {};
    std::optional<double> deviation = {};        // the sample standard deviation
    std::optional<double> autocorrelation = {};  // at lag 1
    std::optional<double> whiteness = {};   // p-value of the Ljung-Box (1978) test, over 10 lags
    std::vector<double> correlations = {};  // the autocorrelations at those lags
  };

  // The error of the filter's estimate of a state whose true value the log holds.
  struct State {
    std::string name;
    std::optional<double> rmse;  // over the steps that have a true value
  };

  std::string filter;
  std::uint64_t steps = 0;         // steps with at least one reading
  std::optional<double> nis = {};  // the mean normalised innovation squared (NIS) over those steps
  double expected = 0;             // the expected value of `nis` for a consistent filter
  double low = 0;                  // the 2.5% quantile of `nis` for a consistent filter
  double high = 0;                 // the 97.5% quantile
  std::vector<Channel> channels = {};
  Warnings warnings = {};  // a warning for each test that the filter fails
  std::vector<State> states = {};
  // The name and the value of each of the campaign's parameters in this replay.
  std::vector<std::pair<std::string, double>> parameters = {};
};

// The largest squared standardised innovation of a channel, with its reading and its step.
struct LargestInnovation {
  double square = 0;
  double reading = 0;
  int step = 0;
};

// The running sums from which a filter's Fit is computed. Their size does not grow with the log.
class FitSums {
 public:
  explicit FitSums(int channels) : channels_(channels) {}

  // Adds one step. Each array has an entry for each channel, and `variances` is the diagonal of S.
  // A channel whose reading is NaN is skipped.
  void add(double nis, const double* readings, const double* innovations, const double* variances);
  // Returns the statistics of the steps so far, labelled with these names.
  [[nodiscard]] Fit fit(const std::string& filter, const Names& channels) const;
  [[nodiscard]] const LargestInnovation& largest(int channel) const {
    return channels_[channel].largest;
  }

 private:
  static constexpr int lags = 10;

  // The sums over one channel's standardised innovations y_1, y_2, ...
  struct Channel {
    std::uint64_t count = 0;
    double sum = 0;
    double squares = 0;
    std::array<double, lags> first{};     // y_1, y_2, ...
    std::array<double, lags> latest{};    // the most recent values, with the newest first
    std::array<double, lags> products{};  // in entry i, the sum of y_t y_(t-i-1)
    LargestInnovation largest;

    [[nodiscard]] Fit::Channel summary(const std::string& name) const;
  };

  int latest_step_ = 0;
  std::uint64_t steps_ = 0;  // those with a reading
  double nis_sum_ = 0;
  std::vector<Channel> channels_;
};

}  // namespace klarm
