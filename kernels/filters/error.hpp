// A filter's estimate is kept as its error e = x - xh. With the filter's own F, B u and H,
//
//   predict:  e <- F e + w + (F_true - F) x[k-1] + (drift_true - drift)
//             nu = H e + v + (H_true - H) x[k]
//   update:   e <- e - K nu
//
// The host forms the differences, the "gaps", in double. Where they are zero x never enters, so an
// unstable plant or a large x0 costs no accuracy.
#pragma once

#include "kernels/world.hpp"

namespace klarm::kernel {

template <class Params>
KLARM_INLINE Vector<Params::n> initial_error(const Params& p, Vector<Params::n> deviation) {
  add(deviation, p.x0_gap);
  return deviation;
}

// Moves e to the prediction's error, and returns nu.
template <class Params, class Sample>
KLARM_INLINE Vector<Params::m> predict_error(const Params& p, Vector<Params::n>& e,
                                             const Sample& now) {
  constexpr bool has_state = ShapeOf<decltype(now.x)>::rows > 0;
  Vector<Params::n> predicted = by_regime<Sample::regimes>(now.regime, [&](int r) KLARM_LAMBDA {
    Vector<Params::n> pushed = now.w;
    add(pushed, p.drift_gap[r]);
    if constexpr (has_state) add_product(pushed, p.F_gap[r], now.x_before);
    return pushed;
  });
  add_product(predicted, p.F, e);
  e = predicted;
  Vector<Params::m> nu = by_regime<Sample::regimes>(now.regime, [&](int r) KLARM_LAMBDA {
    Vector<Params::m> seen = now.v;
    if constexpr (has_state) add_product(seen, p.H_gap[r], now.x);
    return seen;
  });
  add_product(nu, p.H, e);
  return nu;
}

}  // namespace klarm::kernel
