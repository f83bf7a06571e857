// The Kalman filter of a campaign that asks only about its innovations
// (host/plan/drawn_innovations.hpp).
//
// If the filter's model is the true one, its fault-free innovations are independent and N(0, S).
// The filter is linear, so an additive fault adds the innovations that it would cause with no noise
// at all. With S = L L' and m standard normals z,
//
//   nu = L z + (the response to the faults and disturbances).
//
// The true system then has no noise of its own, and the filter's error e is only that response. It
// is 0, and needs no work, until the first event can begin. If the response is the same in all
// runs, it comes from a table (superposed.hpp).
#pragma once

#include "kernels/filters/superposed.hpp"

namespace klarm::kernel {

// kalman.hpp describes the interface that every filter has.
template <class ParamsType>
struct DrawnInnovations : SharedGains<ParamsType> {
  using Params = ParamsType;
  using State = typename SharedGains<Params>::State;
  static constexpr int m = Params::m;

  template <class Sample, class OnInnovation>
  KLARM_INLINE static void step(const Context& c, State& s, const Sample& sample,
                                const OnInnovation& on_innovation) {
    const auto& gains = c.tabulated<Params>();
    Vector<m> whitened_nu = sample.read.rows_of(sample.white);
    Vector<m> nu = times(gains.S_root, whitened_nu);
    if (c.k >= c.params<Params>().first_event_step) {
      auto response = zeros<Dense<m, 1>>();
      if constexpr (Sample::Truth::superposes_events) {
        add_event_response<Params, 0>(c, response);
      } else {
        response = step_with_gains<Params>(c, gains, 0, s.e, sample).nu;
      }
      add(nu, response);
      add_product(whitened_nu, gains.S_whitener, response);
    }
    pass_on_innovation<Params>(gains, nu, dot(whitened_nu, whitened_nu), sample, on_innovation);
  }
};

}  // namespace klarm::kernel
