// This file computes the one-step alarm probabilities of the chi2, llr and gate detectors. A
// segment is a range of steps over which the innovation's distribution does not change, and `level`
// is the detector's threshold.
#include "host/theory/one_step.hpp"

#include "host/math/distributions.hpp"
#include "host/math/memo.hpp"
#include "host/plan/innovation_form.hpp"
#include "host/theory/scope.hpp"

namespace klarm {
namespace {

std::vector<int> channels_read(const Detector& detector, const StationarySegment& segment) {
  std::vector<int> channels = detector.hypothesis.channels;
  std::erase_if(channels, [&](int j) { return segment.read(j) == 0; });
  return channels;
}

// Returns the alarm probability of a gate, which tests each channel alone. Returns nothing if the
// channels' innovations are correlated.
std::optional<AlarmProbability> gate_alarm_chance(const Detector& detector,
                                                  const StationarySegment& segment, double level) {
  const std::vector<int> channels = channels_read(detector, segment);
  const Matrix V = submatrix(segment.innovation.covariance, channels, channels);
  if (!correlation(V).isIdentity(1e-9)) return std::nullopt;
  double log_no_alarm = 0;
  for (const int j : channels) {
    const double deviation = std::sqrt(segment.innovation.covariance(j, j));
    const double limit = std::max(level, 0.0) * std::sqrt(segment.S(j, j)) / deviation;
    const double mean = std::abs(segment.innovation.mean(j)) / deviation;
    const double outside = normal_below(mean - limit) + normal_below(-mean - limit);
    log_no_alarm += outside < 0.5
                        ? std::log1p(-outside)
                        : std::log(normal_below(limit - mean) - normal_below(-limit - mean));
  }
  return AlarmProbability{-std::expm1(log_no_alarm), std::exp(log_no_alarm)};
}

// The part of a statistic's distribution that does not depend on the innovation's mean, and so is
// the same for every size of a bias.
struct Factors {
  Matrix root;        // a square root of the innovation's covariance
  Matrix A;           // the statistic's quadratic part (InnovationForm::quadratic) times that root
  Spectrum spectrum;  // the eigenvalues and eigenvectors of A' A
};

std::shared_ptr<const Factors> factors_of(const Matrix& covariance, const Matrix& quadratic) {
  thread_local Memo<std::shared_ptr<const Factors>> memo;
  MemoKey key;
  key.add(covariance, quadratic);
  return memo.find_or_compute(key, [&] {
    const Matrix root = covariance_root(covariance);
    const Matrix A = quadratic * root;
    return std::make_shared<const Factors>(Factors{root, A, symmetric_spectrum(A.transpose() * A)});
  });
}

}  // namespace

int channels_with_reading(const Detector& detector, const StationarySegment& segment) {
  return static_cast<int>(channels_read(detector, segment).size());
}

bool has_reading(const Detector& detector, const StationarySegment& segment) {
  return !channels_read(detector, segment).empty();
}

// Writes the detector's energy or log-likelihood ratio as a quadratic form in independent standard
// normals, by whitening the innovation and diagonalising the quadratic part.
QuadraticForm statistic_distribution(const Detector& detector, const StationarySegment& segment,
                                     bool is_opposite) {
  const CovarianceStep step{segment.S, {}, {}, {}, segment.read};
  InnovationForm form = detector.has(trait::reads_energy)
                            ? energy_form(step, detector.hypothesis.channels)
                            : log_ratio_form(step, detector.hypothesis, 1);
  if (is_opposite) form.linear = -form.linear;
  const Gaussian& nu = segment.innovation;
  const auto factors = factors_of(nu.covariance, form.quadratic);
  const auto& [root, A, s] = *factors;
  const Vector offset = form.quadratic * nu.mean;
  return {s.values,
          s.vectors.transpose() * (2 * A.transpose() * offset + root.transpose() * form.linear),
          offset.squaredNorm() + form.linear.dot(nu.mean) + form.constant};
}

std::optional<AlarmProbability> quadratic_alarm_chance(const Detector& detector,
                                                       const QuadraticForm& law, int degrees,
                                                       double level) {
  // With `tail`, the level is minus the logarithm of a chi-square tail probability.
  if (detector.setting("tail") != 0 && level > 0) {
    if (level > 700) return std::nullopt;
    level = chi2_upper_quantile(degrees, std::exp(-level));
  }
  if (detector.has(trait::reads_energy) && level <= 0) return AlarmProbability{1, 0};
  try {
    thread_local Memo<double> tails;
    MemoKey key;
    key.add(law.square, law.linear, law.constant, law.centre, law.repeats, level);
    const bool is_high = level >= law.mean();
    const double tail = tails.find_or_compute(
        key, [&] { return is_high ? law.at_least(level) : law.below(level); });
    return is_high ? AlarmProbability{tail, 1 - tail} : AlarmProbability{1 - tail, tail};
  } catch (const std::domain_error&) {
    return std::nullopt;
  }
}

// Returns the probabilities that the detector's statistic does and does not reach `level` at one
// step of the segment, or nothing if they cannot be computed.
std::optional<AlarmProbability> alarm_chance(const Detector& detector,
                                             const StationarySegment& segment, double level) {
  if (!has_reading(detector, segment)) return AlarmProbability{0, 1};
  if (statistic_of(detector) == Statistic::gate) return gate_alarm_chance(detector, segment, level);
  return quadratic_alarm_chance(detector, statistic_distribution(detector, segment),
                                channels_with_reading(detector, segment), level);
}

}  // namespace klarm
