// The sum or the minimum of the last `length` values, in O(1) a step (van Herk 1992).
//
// The steps fall into blocks of `length`. A window is the end of the previous block and the start
// of this one. The start is a running value; the ends are computed, in place, when a block is full.
// Nothing is ever subtracted, so a huge value leaves no rounding error behind when it drops out.
#pragma once

#include "kernels/context.hpp"

namespace klarm::kernel {

struct Sum {
  static constexpr Scalar before_start = 0;
  KLARM_INLINE static Real combine(Real a, Real b) { return a + b; }
};

struct Minimum {
  static constexpr Scalar before_start = -largest;
  KLARM_INLINE static Real combine(Real a, Real b) { return min(a, b); }
};

// The window's `length` words of memory begin at `word`.
template <class Operation>
KLARM_INLINE Real slide(const Context& c, int word, int length, Real& running, Real value) {
  const int place = int(U32(c.k - 1) % U32(length));
  running = place == 0 ? value : Operation::combine(running, value);
  c.memory.real(word + place) = value;
  if (place + 1 < length) {
    const Real older =
        c.k < length ? real(Operation::before_start) : c.memory.real(word + place + 1);
    return Operation::combine(older, running);
  }
  for (int i = length - 2; i > 0; --i) {
    c.memory.real(word + i) = value = Operation::combine(value, c.memory.real(word + i));
  }
  return running;
}

// The sum over a detector's `window`.
template <class Params>
KLARM_INLINE Real window_sum(const Context& c, Real& running, Real value) {
  if constexpr (Params::windowed) {
    const Params& p = c.params<Params>();
    return slide<Sum>(c, p.window_word, p.window, running, value);
  } else {
    return value;
  }
}

}  // namespace klarm::kernel
