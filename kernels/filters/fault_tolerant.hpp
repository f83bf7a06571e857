// The fault-tolerant filter of Demin and Mikhailyuk (1994). Where the log ratio of its anomaly
// hypothesis reaches the threshold, it updates with nu - mean and S + diag(variance).
// The paper's (9) prints nu there; its (18) has nu - mean, which is what keeps the filter unbiased.
#pragma once

#include "kernels/innovation.hpp"

namespace klarm::kernel {

template <class Params>
struct FaultTolerant : Params::Covariance {
  using Base = typename Params::Covariance;

  template <class Sample, class Watch>
  KLARM_INLINE static void step(const Context& c, typename Base::State& s, const Sample& now,
                                const Watch& watch) {
    const Params& p = c.params<Params>();
    const auto ahead = Base::predict(c, s, now);
    const auto& in = ahead.innovation;
    const auto wide = widened(p, in);
    const Mask anomalous = log_ratio(p, in, wide).value() >= p.threshold;

    auto factor = in.factor;
    replace(anomalous, factor, wide);
    auto nu = in.nu;
    for_terms<Entries<ShapeOf<decltype(p.mean)>>>([&](int j, int, int slot) KLARM_LAMBDA {
      nu.v[j] = select(anomalous, nu.v[j] - p.mean.at(slot), nu.v[j]);
    });
    Base::update(c, s, ahead, factor, nu);
    watch(in);
  }
};

}  // namespace klarm::kernel
