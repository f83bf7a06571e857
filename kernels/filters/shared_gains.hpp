// The Kalman filter when its covariance is the same for all runs. The host has computed the gain
// and the whitening matrices of S and P for every step, in double, so a step costs O(n^2).
#pragma once

#include "kernels/filters/error.hpp"
#include "kernels/innovation.hpp"

namespace klarm::kernel {

template <class ParamsType>
struct SharedGains {
  using Params = ParamsType;

  struct State {
    Vector<Params::n> e;
  };

  KLARM_INLINE static State start(const Context& c, const Vector<Params::n>& deviation) {
    return {initial_error(c.params<Params>(), deviation)};
  }

  template <class Sample, class Watch>
  KLARM_INLINE static void step(const Context& c, State& s, const Sample& now, const Watch& watch) {
    const auto& t = c.tabulated<Params>();
    const auto nu = predict_error(c.params<Params>(), s.e, now);
    add_product<-1>(s.e, t.K, nu);
    const auto y = times(t.S_whitener, nu);
    watch(SharedInnovation<Params::m>{nu, dot(y, y)});
  }

  KLARM_INLINE static Real nees(const Context& c, const State& s) {
    const auto y = times(c.tabulated<Params>().P_whitener, s.e);
    return dot(y, y);
  }
};

}  // namespace klarm::kernel
