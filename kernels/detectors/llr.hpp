// The likelihood-ratio test of Demin and Mikhailyuk (1994): L in nats, summed over the last
// `window` readings.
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

  KLARM_INLINE static State start(const Context& /*c*/) { return {real(0)}; }

  template <class Seen>
  KLARM_INLINE static Real step(const Context& c, State& s, const Seen& seen) {
    return window_sum<Params>(c, seen.clock, s.running, log_ratio<Params>(c, seen.in).value());
  }
};

}  // namespace klarm::kernel
