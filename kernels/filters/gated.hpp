// A Kalman filter behind a gate. It skips the update when nu' S^-1 nu > max_nis, or drops each
// channel with |nu_j| > sigmas sqrt(S_jj). A reading that fails after `timeout` rejections in a row
// is taken all the same, with the predicted covariance set back to P0.
#pragma once

#include "kernels/innovation.hpp"

namespace klarm::kernel {

template <class Params>
struct Gated : Params::Covariance {
  using Base = typename Params::Covariance;
  static constexpr int gates = Params::has_sigmas ? Params::m : 1;

  struct State : Base::State {
    Int rejections[Params::has_timeout ? gates : 1];
  };

  KLARM_INLINE static State start(const Context& c, const Vector<Params::n>& deviation) {
    return {Base::start(c, deviation), {}};
  }

  template <class Sample, class Watch>
  KLARM_INLINE static void step(const Context& c, State& s, const Sample& now, const Watch& watch) {
    const Params& p = c.params<Params>();
    auto ahead = Base::predict(c, s, now);
    const auto& in = ahead.innovation;
    watch(in);  // before a timeout changes it

    Mask rejected[gates];
    if constexpr (Params::has_sigmas) {
      Vector<gates> variance = zeros<Dense<gates, 1>>();
      for_terms<CommonEntries<typename Base::SShape, Dense<gates, 1>, true>>(
          [&](int slot, int j, int) KLARM_LAMBDA { variance.v[j] = in.S.v[slot]; });
      for_range<gates>([&](int j) KLARM_LAMBDA {
        rejected[j] = in.nu.v[j] * in.nu.v[j] > p.sigmas * p.sigmas * variance.v[j];
      });
    } else {
      rejected[0] = in.nis > p.max_nis;
    }
    if constexpr (Params::has_timeout) {
      const Mask reset = time_out(p, s, rejected);
      if (any(reset)) Base::restart(c, reset, s, ahead);
    }

    const auto keep = [&](int j, Real weight) KLARM_LAMBDA {
      return select(rejected[Params::has_sigmas ? j : 0], real(0), weight);
    };
    auto factor = ahead.innovation.factor;
    if constexpr (Params::has_sigmas) {
      factor = factorise(ahead.innovation.S, keep);
    } else {
      for_range<Params::m>([&](int j)
                               KLARM_LAMBDA { factor.weight.v[j] = keep(j, factor.weight.v[j]); });
    }
    Base::update(c, s, ahead, factor, in.nu);
  }

 private:
  // Opens the gates that have been shut too long, and returns the runs that have one.
  KLARM_INLINE static Mask time_out(const Params& p, State& s, Mask (&rejected)[gates]) {
    Mask reset = to_mask(false);
    for_range<gates>([&](int g) KLARM_LAMBDA {
      const Mask expired = rejected[g] & (s.rejections[g] >= p.timeout);
      rejected[g] = rejected[g] & !expired;
      s.rejections[g] = select(rejected[g], s.rejections[g] + 1, to_int(0));
      reset = reset | expired;
    });
    return reset;
  }
};

}  // namespace klarm::kernel
