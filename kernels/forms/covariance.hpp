// P itself, updated with all readings at once:
//
//   predict:  P <- F P F' + Q,    S = H P H' + R = L D L'
//   update:   Y = L^-1 H P,    e <- e - Y' D^-1 L^-1 nu,    P <- P - Y' D^-1 Y
//
// This is K = P H' S^-1 and P - K S K' without forming K or an inverse. Only a triangle of P is
// stored, so it stays symmetric.
#pragma once

#include "kernels/forms/scalar.hpp"

namespace klarm::kernel {

template <class Params>
struct CovarianceForm {
  using Spread = Matrix<Real, typename Params::PShape>;
  using Seen = Matrix<Real, typename Params::HPShape>;  // H P
  using SShape = typename Params::SShape;
  static constexpr int n = Params::PShape::rows, m = Params::m;

  KLARM_INLINE static Spread from(const Spread& P) { return P; }
  KLARM_INLINE static Spread covariance(const Spread& P) { return P; }
  KLARM_INLINE static Real mahalanobis(const Spread& P, const Vector<n>& e) {
    return kernel::mahalanobis(factorise(P), e);
  }

  template <class Model>
  KLARM_INLINE static void move(const Model& t, int mode, Spread& P) {
    const auto FP = product<typename Params::FPShape>(t.F[mode], P);
    P = as<typename Params::PShape>(t.Q[mode]);
    add_product(P, FP, transposed(t.F[mode]));
  }

  template <class H>
  KLARM_INLINE static Seen see(const H& sensor, const Spread& P, Matrix<Real, SShape>& S) {
    const Seen HP = product<typename Params::HPShape>(sensor, P);
    add_product(S, HP, transposed(sensor));
    return HP;
  }

  KLARM_INLINE static Absorbed<n> absorb(Spread& P, const Vector<n>& h, Real rho, Real residual) {
    const Vector<n> g = times(P, h);
    const Real a = dot(h, g) + rho, inverse = Scalar(1) / a;
    Vector<n> gain = g;
    for_range<n>([&](int i) KLARM_LAMBDA { gain.v[i] *= inverse; });
    add_product<-1>(P, gain, transposed(g));
    return Absorbed<n>::by_gain(g, a, residual);
  }

  template <class Model>
  KLARM_INLINE static Fit update(const Model& t, int mode, Spread& P, Vector<n>& e, const Seen& HP,
                                 const Correction<SShape>& correction) {
    const Factor<SShape>& factor = correction.factor;
    const auto y = decorrelate(factor, correction.nu);
    // Where R is diagonal, row j of Y is row j of H times the P that the channels before j leave.
    // If H is sparse that costs less than L^-1 H P, and one row at a time leaves room in the
    // registers.
    if constexpr (!Params::correlated_channels && ShapeOf<decltype(t.H[0])>::nonzeros <= 2 * m &&
                  n > 0 && n <= 16 && m <= 16) {
      update_by_channel(t.H[mode], P, e, factor, y, typename UpTo<m>::Type{});
    } else {
      const auto Y = decorrelate(factor, HP);
      const auto gain = weighted(factor, Y);
      add_product<-1>(e, transposed(gain), y);
      add_product<-1>(P, transposed(gain), Y);
    }
    return {dot(weighted(factor, y), y), log_det(factor)};
  }

 private:
  template <class H, int... J>
  KLARM_INLINE static void update_by_channel(const H& sensor, Spread& P, Vector<n>& e,
                                             const Factor<SShape>& factor, const Vector<m>& y,
                                             Indices<J...> /*unused*/) {
    (update_with<J>(sensor, P, e, factor.weight.v[J], y.v[J]), ...);
  }

  template <int J, class H>
  KLARM_INLINE static void update_with(const H& sensor, Spread& P, Vector<n>& e, Real weight,
                                       Real y) {
    using Pattern = RowPattern<J, typename Params::HPShape>;
    const auto row = product<Pattern>(RowView<J, H>{sensor}, P);
    auto gain = row;
    for_terms<Entries<Pattern>>([&](int, int i, int slot) KLARM_LAMBDA {
      gain.v[slot] *= weight;
      e.v[i] = fnma(gain.v[slot], y, e.v[i]);
    });
    add_product<-1>(P, transposed(gain), row);
  }
};

}  // namespace klarm::kernel
