// The largest of its members' statistics, each divided by its threshold. pack.hpp gathers it.
#pragma once

#include "kernels/context.hpp"

namespace klarm::kernel {

template <class ParamsType>
struct Any {
  using Params = ParamsType;

  struct State {};

  KLARM_INLINE static State start(const Context& /*c*/) { return {}; }

  template <class Seen>
  KLARM_INLINE static Real step(const Context& /*c*/, State& /*s*/, const Seen& seen) {
    return seen.largest_ratio;
  }
};

}  // namespace klarm::kernel
