// The common part of the filters in which each run carries its own covariance.
//
//   predict:  P <- F P F' + Q,    S = H P H' + R = L D L'
//   update:   Y = L^-1 H P,    e <- e - Y' D^-1 L^-1 nu,    P <- P - Y' D^-1 Y
//
// This is K = P H' S^-1 and P - K S K' without forming K or an inverse. Only a triangle of P is
// stored, so it stays symmetric. A filter derives from `typename Params::Covariance`, which is this
// or, for a model too large for a GPU's registers, staged/covariance.hpp.
#pragma once

#include "kernels/filters/error.hpp"
#include "kernels/innovation.hpp"

namespace klarm::kernel {

template <class ParamsType>
struct OwnCovariance {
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
  KLARM_INLINE static Prediction predict(const Context& c, State& s, const Sample& now) {
    const Params& p = c.params<Params>();
    const Vector<m> nu = predict_error(p, s.e, now);
    const auto FP = product<typename Params::FPShape>(p.F, s.P);
    s.P = as<PShape>(p.Q);
    add_product(s.P, FP, transposed(p.F));
    return foresee(p, s, nu);
  }

  // Sets the predicted P of the runs in `mask` back to P0.
  KLARM_INLINE static void restart(const Context& c, Mask mask, State& s, Prediction& ahead) {
    const Params& p = c.params<Params>();
    replace(mask, s.P, as<PShape>(p.P0));
    ahead = foresee(p, s, ahead.innovation.nu);
  }

  // A channel whose weight in `factor` is 0 drops out.
  KLARM_INLINE static void update(const Context& c, State& s, const Prediction& ahead,
                                  const Factor<SShape>& factor, const Vector<m>& nu) {
    const Params& p = c.params<Params>();
    const auto y = decorrelate(factor, nu);
    if constexpr (goes_by_channel) {
      update_by_channel(p, s, factor, y, typename UpTo<m>::Type{});
    } else {
      const auto Y = decorrelate(factor, ahead.HP);
      const auto gain = weighted(factor, Y);
      add_product<-1>(s.e, transposed(gain), y);
      add_product<-1>(s.P, transposed(gain), Y);
    }
  }

  KLARM_INLINE static Real nees(const Context& /*c*/, const State& s) {
    return mahalanobis(factorise(s.P), s.e);
  }

 private:
  // Where R is diagonal, row j of Y is row j of H times the P that the channels before j leave. If
  // H is sparse that costs less than L^-1 H P, and one row at a time leaves room in the registers.
  using HShape = typename decltype(Params::H)::Shape;
  static constexpr bool goes_by_channel =
      !Params::correlated_channels && HShape::nonzeros <= 2 * m && n > 0 && n <= 16 && m <= 16;

  template <int... J>
  KLARM_INLINE static void update_by_channel(const Params& p, State& s,
                                             const Factor<SShape>& factor, const Vector<m>& y,
                                             Indices<J...> /*unused*/) {
    (update_with<J>(p, s, factor.weight.v[J], y.v[J]), ...);
  }

  template <int J>
  KLARM_INLINE static void update_with(const Params& p, State& s, Real weight, Real y) {
    using Pattern = RowPattern<J, typename Params::HPShape>;
    const auto row = product<Pattern>(RowView<J, decltype(p.H)>{p.H}, s.P);
    auto gain = row;
    for_terms<Entries<Pattern>>([&](int, int i, int slot) KLARM_LAMBDA {
      gain.v[slot] *= weight;
      s.e.v[i] = fnma(gain.v[slot], y, s.e.v[i]);
    });
    add_product<-1>(s.P, transposed(gain), row);
  }
  KLARM_INLINE static Prediction foresee(const Params& p, const State& s, const Vector<m>& nu) {
    const auto HP = product<typename Params::HPShape>(p.H, s.P);
    auto S = as<SShape>(p.R);
    add_product(S, HP, transposed(p.H));
    return {own_innovation(nu, S), HP};
  }
};

}  // namespace klarm::kernel
