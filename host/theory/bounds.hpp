// How small the miss probability beta of any test between two Gaussian laws can be, at the
// false-alarm probability alpha (Kullback 1959; Demin and Mikhailyuk 1994).
#pragma once

#include "host/theory/quadratic_form.hpp"

namespace klarm {

struct Gaussian {
  Vector mean;
  Matrix covariance;
};

// N(0, I) without the fault against N(shift, diag(1 + excess)) with it. Every pair is one of these
// in suitable coordinates.
struct Contrast {
  Vector excess, shift;

  // Nothing if either covariance is singular.
  static std::optional<Contrast> between(const Gaussian& nominal, const Gaussian& faulty);
  // With the two laws exchanged, which turns a bound on beta into one on alpha.
  [[nodiscard]] Contrast reversed() const;

  // The mean of the log ratio L with the fault, and minus its mean without.
  [[nodiscard]] double i10() const;
  [[nodiscard]] double i01() const { return reversed().i10(); }

  // The paper's bound: the root of kl(alpha, 1 - b) = I01.
  [[nodiscard]] double beta_star(double alpha) const;
  // The larger of that and the root of kl(1 - b, alpha) = I10, which is far stronger for weak
  // faults.
  [[nodiscard]] double kullback_bound(double alpha) const;
  // The miss of the best test, L >= d.
  [[nodiscard]] double neyman_pearson_bound(double alpha) const;
};

}  // namespace klarm
