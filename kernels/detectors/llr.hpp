// The likelihood-ratio test of Demin and Mikhailyuk (1994): L in nats, summed over the last
// `window` steps.
#pragma once

#include "kernels/innovation.hpp"
#include "kernels/sliding.hpp"

namespace klarm::kernel {

template <class ParamsType>
struct Llr {
  using Params = ParamsType;

  struct State {
    Real running;
  };

  KLARM_INLINE static State start(const Params& /*p*/) { return {real(0)}; }

  template <class Innovation>
  KLARM_INLINE static Real step(const Context& c, State& s, const Innovation& in) {
    return window_sum<Params>(c, s.running, log_ratio<Params>(c, in).value());
  }
};

}  // namespace klarm::kernel
