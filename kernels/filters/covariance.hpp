// The common part of the filters in which each run carries its own covariance.
//
//   predict:  P <- F P F' + Q,    S = H P H' + R = L D L'
//   update:   Y = L^-1 H P,    e <- e - Y' D^-1 L^-1 nu,    P <- P - Y' D^-1 Y
//
// This is K = P H' S^-1 and P - K S K' without forming K or an inverse. Only a triangle of P is
// stored, so it stays symmetric.
#pragma once

#include "kernels/filters/error.hpp"
#include "kernels/innovation.hpp"

namespace klarm::kernel {

template <class ParamsType>
struct CovarianceFilter {
  using Params = ParamsType;
  using PShape = typename Params::PShape;
  using SShape = typename Params::SShape;
  static constexpr int n = Params::n, m = Params::m;

  struct State {
    Vector<n> e;
    Matrix<Real, PShape> P;
  };

  struct Prediction {
    OwnInnovation<SShape> innovation;
    Matrix<Real, typename Params::HPShape> HP;
  };

  KLARM_INLINE static State start(const Context& c, const Vector<n>& deviation) {
    const Params& p = c.params<Params>();
    return {initial_error(p, deviation), as<PShape>(p.P0)};
  }

  template <class Sample>
  KLARM_INLINE static Prediction predict(const Params& p, State& s, const Sample& now) {
    const auto FP = product<typename Params::FPShape>(p.F, s.P);
    s.P = as<PShape>(p.Q);
    add_product(s.P, FP, transposed(p.F));
    return foresee(p, s, predict_error(p, s.e, now));
  }

  // From the predicted P.
  KLARM_INLINE static Prediction foresee(const Params& p, const State& s, const Vector<m>& nu) {
    const auto HP = product<typename Params::HPShape>(p.H, s.P);
    auto S = as<SShape>(p.R);
    add_product(S, HP, transposed(p.H));
    const auto factor = factorise(S);
    return {{nu, mahalanobis(factor, nu), S, factor}, HP};
  }

  // A channel whose weight in `factor` is 0 drops out.
  KLARM_INLINE static void update(State& s, const Prediction& ahead, const Factor<SShape>& factor,
                                  const Vector<m>& nu) {
    const auto Y = decorrelate(factor, ahead.HP);
    const auto gain = weighted(factor, Y);
    add_product<-1>(s.e, transposed(gain), decorrelate(factor, nu));
    add_product<-1>(s.P, transposed(gain), Y);
  }

  KLARM_INLINE static Real nees(const Context& /*c*/, const State& s) {
    return mahalanobis(factorise(s.P), s.e);
  }
};

}  // namespace klarm::kernel
