// The chi-square test: nu' S^-1 nu over some channels, summed over the last `window` steps.
// With `tail`, minus the log of its tail probability, so that the threshold means the same while
// the window is still filling.
#pragma once

#include "kernels/innovation.hpp"
#include "kernels/sliding.hpp"

namespace klarm::kernel {

// -ln P(chi-square with `dof` degrees >= 2 y). The probability is exp(-y) times
//
//   sum_j y^j / j!  (j = 0, 1, ... < dof/2)                                 for an even dof,
//   exp(y) erfc(sqrt y) + sum_j y^j / j!  (j = 1/2, 3/2, ... < dof/2)       for an odd one.
KLARM_INLINE Real minus_log_tail(Real y, int dof) {
  const bool odd = dof % 2 != 0;
  Real term = odd ? Scalar(1.1283791670955126) * sqrt(y) : real(1);
  Real sum = odd ? scaled_erfc(sqrt(y)) : real(0);
  Real rescalings = real(0);
  for (int twice_j = dof % 2; twice_j < dof; twice_j += 2) {
    sum += term;
    const Mask large = sum > Scalar(0x1p32);
    const Real scale = select(large, real(Scalar(0x1p-32)), real(1));
    rescalings = select(large, rescalings + Scalar(1), rescalings);
    sum *= scale;
    term = term * scale * (y * (Scalar(2) / Scalar(twice_j + 2)));
  }
  return fma(rescalings, real(Scalar(-32 * 0.69314718055994531)), y) - log(sum);
}

template <class ParamsType>
struct Chi2 {
  using Params = ParamsType;

  struct State {
    Real running;
  };

  KLARM_INLINE static State start(const Params& /*p*/) { return {real(0)}; }

  template <class Innovation>
  KLARM_INLINE static Real step(const Context& c, State& s, const Innovation& in) {
    const Real sum = window_sum<Params>(c, s.running, energy<Params>(c, in));
    if constexpr (Params::tail) {
      const int window = c.params<Params>().window, steps = c.k < window ? c.k : window;
      return minus_log_tail(Scalar(0.5) * sum, steps * Params::Channels::nonzeros);
    } else {
      return sum;
    }
  }
};

}  // namespace klarm::kernel
