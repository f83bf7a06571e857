// What a filter hands its detectors, and the two quantities that they compute from it:
//
//   energy      nu' S^-1 nu over some channels
//   log ratio   L = ln N(nu; mean, S1) - ln N(nu; 0, S),  S1 = S + diag(variance)
//
// Where all runs share S, the host has tabulated the coefficients of both for every step.
//
// A filter's step lends its innovation to a callback rather than returning it. At 64 channels NVRTC
// 13.0 gave a returned copy's place on the stack to another variable while it was still in use.
#pragma once

#include "kernels/context.hpp"
#include "kernels/factor.hpp"

namespace klarm::kernel {

template <int M>
struct SharedInnovation {
  Vector<M> nu;
  Real nis;
};

template <class Shape>
struct OwnInnovation {
  Vector<Shape::rows> nu;
  Real nis;
  Matrix<Real, Shape> S;
  Factor<Shape> factor;
};

template <class Shape>
KLARM_INLINE OwnInnovation<Shape> own_innovation(const Vector<Shape::rows>& nu,
                                                 const Matrix<Real, Shape>& S) {
  const auto factor = factorise(S);
  return {nu, mahalanobis(factor, nu), S, factor};
}

template <class Params, int M>
KLARM_INLINE Real energy(const Context& c, const SharedInnovation<M>& in) {
  if constexpr (Params::Channels::nonzeros == M) {
    return in.nis;
  } else {
    const auto y = times(c.tabulated<Params>().whitener, in.nu);
    return dot(y, y);
  }
}

template <class Params, class Shape>
KLARM_INLINE Real energy(const Context& /*c*/, const OwnInnovation<Shape>& in) {
  if constexpr (Params::Channels::nonzeros == Shape::rows) {
    return in.nis;
  } else {
    Vector<Shape::rows> chosen = zeros<Dense<Shape::rows, 1>>();
    for_terms<Entries<typename Params::Channels>>([&](int j, int, int)
                                                      KLARM_LAMBDA { chosen.v[j] = real(1); });
    const auto keep = [&](int j, Real weight) KLARM_LAMBDA { return weight * chosen.v[j]; };
    return mahalanobis(factorise(in.S, keep), in.nu);
  }
}

// L is even + odd; for the opposite mean it is even - odd.
struct LogRatio {
  Real even, odd;

  KLARM_INLINE Real value() const { return even + odd; }
};

template <class Params, int M>
KLARM_INLINE LogRatio log_ratio(const Context& c, const SharedInnovation<M>& in) {
  const auto& t = c.tabulated<Params>();
  const auto y = times(t.quadratic, in.nu);
  Matrix<Real, Dense<1, 1>> even{{real(t.constant)}};
  add_product(even, transposed(y), y);
  return {even.v[0], dot(t.linear, in.nu)};
}

// The factor of S1.
template <class Params, class Shape>
KLARM_INLINE Factor<Shape> widened(const Params& p, const OwnInnovation<Shape>& in) {
  if constexpr (ShapeOf<decltype(p.variance)>::nonzeros == 0) {
    return in.factor;
  } else {
    Matrix<Real, Shape> S1 = in.S;
    add_to_diagonal(S1, p.variance);
    return factorise(S1);
  }
}

template <class Params, class Shape>
KLARM_INLINE LogRatio log_ratio(const Params& p, const OwnInnovation<Shape>& in,
                                const Factor<Shape>& f1) {
  Real twice_even = real(Scalar(-0.0)), odd = real(Scalar(-0.0));
  if constexpr (ShapeOf<decltype(p.variance)>::nonzeros > 0) {
    twice_even = in.nis - mahalanobis(f1, in.nu) - log_det_ratio(f1, in.factor);
  }
  if constexpr (ShapeOf<decltype(p.mean)>::nonzeros > 0) {
    const auto mean = decorrelate(f1, as<Dense<Shape::rows, 1>>(p.mean));
    const auto direction = weighted(f1, mean);
    twice_even -= dot(direction, mean);
    odd = dot(direction, decorrelate(f1, in.nu));
  }
  return {Scalar(0.5) * twice_even, odd};
}

template <class Params, class Shape>
KLARM_INLINE LogRatio log_ratio(const Context& c, const OwnInnovation<Shape>& in) {
  const Params& p = c.params<Params>();
  return log_ratio(p, in, widened(p, in));
}

}  // namespace klarm::kernel
