// The law of a quadratic function of independent standard normals.
#pragma once

#include "host/support/linalg.hpp"

namespace klarm {

// The sum of square_j u_j^2 + linear_j u_j, plus a constant.
struct QuadraticForm {
  Vector square, linear;
  double constant = 0;

  // P(Q >= x) and P(Q < x), each to about 1e-8 of its own size, however far out in a tail.
  [[nodiscard]] double at_least(double x) const;
  [[nodiscard]] double below(double x) const;
  // The x with P(Q >= x) = p, for a Q that is not constant.
  [[nodiscard]] double upper_quantile(double p) const;

  [[nodiscard]] double mean() const { return constant + square.sum(); }
  [[nodiscard]] double deviation() const {
    return std::sqrt(2 * square.squaredNorm() + linear.squaredNorm());
  }
};

}  // namespace klarm
