// The Kalman filter, for a covariance that settles too late to be tabulated (shared_gains.hpp).
#pragma once

#include "kernels/filters/covariance.hpp"

namespace klarm::kernel {

template <class Params>
struct Kalman : CovarianceFilter<Params> {
  using Base = CovarianceFilter<Params>;

  template <class Sample>
  KLARM_INLINE static auto step(const Context& c, typename Base::State& s, const Sample& now) {
    const auto ahead = Base::predict(c.params<Params>(), s, now);
    Base::update(s, ahead, ahead.innovation.factor, ahead.innovation.nu);
    return ahead.innovation;
  }
};

}  // namespace klarm::kernel
