// What a filter hands its detectors, with the textbook formulas on it.
#pragma once

#include <Eigen/LU>
#include <cmath>

#include "host/campaign/point.hpp"

namespace klarm::reference {

inline double quadratic(const Vector& x, const Matrix& A) { return x.dot(solve(A, x).col(0)); }

// Without the term in 2 pi, which always cancels.
inline double log_density(const Vector& x, const Matrix& A) {
  const Eigen::PartialPivLU<Matrix> lu(A);
  return -(lu.matrixLU().diagonal().array().abs().log().sum() + x.dot(lu.solve(x))) / 2;
}

struct Innovation {
  Vector nu;
  Matrix S;

  [[nodiscard]] double nis() const { return quadratic(nu, S); }
  [[nodiscard]] double energy(const std::vector<int>& channels) const {
    return quadratic(nu(channels), S(channels, channels));
  }
  [[nodiscard]] double log_ratio(const Vector& mean, const Vector& variance) const {
    return log_density(nu - mean, S + Matrix(variance.asDiagonal())) - log_density(nu, S);
  }
};

// How near a value is to a threshold, as a share of the threshold or of 1, whichever is larger.
inline double margin(double value, double threshold) {
  return std::abs(value - threshold) / std::max(1.0, std::abs(threshold));
}

}  // namespace klarm::reference
