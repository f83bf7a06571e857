// The Kalman filter, for a covariance that settles too late to be tabulated (shared_gains.hpp).
#pragma once

#include "kernels/innovation.hpp"

namespace klarm::kernel {

template <class Params>
struct Kalman : Params::Covariance {
  using Base = typename Params::Covariance;

  template <class Sample, class Watch>
  KLARM_INLINE static void step(const Context& c, typename Base::State& s, const Sample& now,
                                const Watch& watch) {
    const auto ahead = Base::predict(c, s, now);
    Base::update(c, s, ahead, ahead.innovation.factor, ahead.innovation.nu);
    watch(ahead.innovation);
  }
};

}  // namespace klarm::kernel
