#include "host/theory/one_step.hpp"

#include "host/plan/innovation_form.hpp"
#include "host/support/distributions.hpp"

namespace klarm {
namespace {

std::vector<int> channels_read(const Detector& detector, const Spell& spell) {
  std::vector<int> channels = detector.hypothesis.channels;
  std::erase_if(channels, [&](int j) { return spell.read(j) == 0; });
  return channels;
}

bool is_gate(const Detector& detector) { return detector.type->name == "gate"; }

std::optional<Odds> gate_odds(const Detector& detector, const Spell& spell, double level) {
  const std::vector<int> channels = channels_read(detector, spell);
  const Matrix V = part_of(spell.innovation.covariance, channels, channels);
  if (!correlation(V).isIdentity(1e-9)) return std::nullopt;
  double log_quiet = 0;
  for (const int j : channels) {
    const double deviation = std::sqrt(spell.innovation.covariance(j, j));
    const double limit = std::max(level, 0.0) * std::sqrt(spell.S(j, j)) / deviation,
                 mean = std::abs(spell.innovation.mean(j)) / deviation;
    const double outside = normal_below(mean - limit) + normal_below(-mean - limit);
    log_quiet += outside < 0.5 ? std::log1p(-outside)
                               : std::log(normal_below(limit - mean) - normal_below(-limit - mean));
  }
  return Odds{-std::expm1(log_quiet), std::exp(log_quiet)};
}

}  // namespace

bool is_memoryless(const Detector& detector) {
  return (is_gate(detector) || detector.has(trait::is_one_step)) &&
         detector.setting("window") <= 1 && detector.persistence == 1;
}

bool has_reading(const Detector& detector, const Spell& spell) {
  return !channels_read(detector, spell).empty();
}

QuadraticForm reading_law(const Detector& detector, const Spell& spell, bool is_twin) {
  const CovarianceStep step{spell.S, {}, {}, {}, spell.read};
  InnovationForm form = detector.has(trait::reads_energy)
                            ? energy_form(step, detector.hypothesis.channels)
                            : log_ratio_form(step, detector.hypothesis, 1);
  if (is_twin) form.linear = -form.linear;
  const Gaussian& nu = spell.innovation;
  const Matrix root = covariance_root(nu.covariance), A = form.quadratic * root;
  const Vector offset = form.quadratic * nu.mean;
  const Spectrum s = symmetric_spectrum(A.transpose() * A);
  return {s.values,
          s.vectors.transpose() * (2 * A.transpose() * offset + root.transpose() * form.linear),
          offset.squaredNorm() + form.linear.dot(nu.mean) + form.constant};
}

std::optional<Odds> alarm_odds(const Detector& detector, const Spell& spell, double level) {
  if (!has_reading(detector, spell)) return Odds{0, 1};
  if (is_gate(detector)) return gate_odds(detector, spell, level);
  if (detector.setting("tail") != 0 && level > 0) {
    if (level > 700) return std::nullopt;
    level = chi2_upper_quantile(static_cast<double>(channels_read(detector, spell).size()),
                                std::exp(-level));
  }
  if (detector.has(trait::reads_energy) && level <= 0) return Odds{1, 0};
  try {
    const QuadraticForm law = reading_law(detector, spell);
    const bool is_high = level >= law.mean();
    const double tail = is_high ? law.at_least(level) : law.below(level);
    return is_high ? Odds{tail, 1 - tail} : Odds{1 - tail, tail};
  } catch (const std::domain_error&) {
    return std::nullopt;
  }
}

}  // namespace klarm
