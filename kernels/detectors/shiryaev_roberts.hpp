// The rule of Shiryaev (1963) and Roberts (1966): ln g, for g[k] = (1 + g[k-1]) exp L[k] from g =
// 0.
#pragma once

#include "kernels/innovation.hpp"
#include "kernels/weights.hpp"

namespace klarm::kernel {

template <class ParamsType>
struct ShiryaevRoberts {
  using Params = ParamsType;

  struct State {
    Real log_g;
  };

  KLARM_INLINE static State start(const Context& /*c*/) { return {real(Scalar(silent))}; }

  template <class Seen>
  KLARM_INLINE static Real step(const Context& c, State& s, const Seen& seen) {
    return s.log_g = log_add(real(0), s.log_g) + log_ratio<Params>(c, seen.in).value();
  }
};

}  // namespace klarm::kernel
