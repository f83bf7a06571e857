// The interacting multiple model filter (Blom and Bar-Shalom 1988): a bank in which, before each
// step, the track of mode j becomes the blend of all tracks i, by weight_i transition_ij.
#pragma once

#include "kernels/filters/bank.hpp"

namespace klarm::kernel {

template <class Params>
struct Imm : Bank<Params> {
  using Base = Bank<Params>;
  using Tracks = typename Params::Tracks;

  template <class Sample, class Watch>
  KLARM_INLINE static void step(const Context& c, typename Base::State& s, const Sample& now,
                                const Watch& watch) {
    const typename Base::State before = s;
    Base::for_modes([&](int to) KLARM_LAMBDA {
      Blend<typename Tracks::PShape> mixed;
      Base::for_modes([&](int from) KLARM_LAMBDA {
        mixed.add(before.log_weights[from] + Base::log_transition(c, from, to),
                  before.tracks[from].e, Tracks::covariance(before.tracks[from]));
      });
      s.tracks[to] = Tracks::from(mixed.mean, mixed.covariance);
      s.log_weights[to] = mixed.log_weight;
    });
    Base::step(c, s, now, watch);
  }
};

}  // namespace klarm::kernel
