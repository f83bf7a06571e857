// The truth of one step:
//
//   x[k] = F x[k-1] + drift + w,    z[k] = H x[k] + v,    drift = B u,  w ~ N(0, G Q G')
//
// where v holds the sensor noise and the anomalies. Filters work on their errors
// (filters/error.hpp) and need only w and v, so x is carried only if some filter's F or H differs
// from the truth's.
#pragma once

#include "kernels/events.hpp"

namespace klarm::kernel {

template <class Params, class EventList>
struct World {
  using Happenings = Events<Params, EventList>;
  static constexpr int n = Params::n, m = Params::m, rank = Params::rank;
  static constexpr int carried = Params::carries_state ? n : 0;

  struct State {
    Vector<carried> x;
    typename Happenings::State events;
  };

  struct Draws {
    Normals<rank + m> noise;
    typename Happenings::Draws events;
  };

  struct Sample {
    static constexpr int regimes = Params::regimes;
    Vector<carried> x_before, x;
    Vector<n> w;
    Vector<m> v;
    typename Happenings::Regime regime;
    Mask faulty;
  };

  // Returns x[0] less its mean.
  KLARM_INLINE static Vector<n> start(const Context& c, State& s) {
    const Params& p = c.params<Params>();
    Normals<n> normals;
    normals.draw(c.bits, purpose::initial_state, 1, 1);
    const Vector<n> deviation =
        times(p.initial_root, normals.next(c.bits, purpose::initial_state, 1));
    if constexpr (carried > 0) s.x = deviation, add(s.x, p.x0);
    Happenings::start(c, s.events);
    return deviation;
  }

  // For the steps from c.k to `last`, which lie in one octet.
  KLARM_INLINE static void draw(const Context& c, Draws& draws, int last) {
    draws.noise.draw(c.bits, purpose::noise, c.k, last);
    Happenings::draw(c, draws.events, last);
  }

  KLARM_INLINE static Sample step(const Context& c, State& s, Draws& draws, bool is_counted) {
    const Params& p = c.params<Params>();
    const auto effects = Happenings::step(c, s.events, draws.events, is_counted);
    const auto normals = draws.noise.next(c.bits, purpose::noise, c.k);
    Sample now{s.x, s.x, {}, {}, effects.regime, effects.faulty};
    now.w = by_regime<Params::regimes>(now.regime, [&](int r) KLARM_LAMBDA {
      return times(p.process_root[r], segment<0, rank>(normals));
    });
    now.v = Happenings::sensor_noise(c, draws.events, effects, segment<rank, m>(normals));
    if constexpr (carried > 0) {
      now.x = s.x = by_regime<Params::regimes>(now.regime, [&](int r) KLARM_LAMBDA {
        Vector<n> x = now.w;
        add(x, p.drift[r]);
        add_product(x, p.F[r], now.x_before);
        return x;
      });
    }
    return now;
  }

 private:
  template <int First, int Size>
  KLARM_INLINE static Vector<Size> segment(const Vector<rank + m>& all) {
    Vector<Size> result = zeros<Dense<Size, 1>>();
    for_range<Size>([&](int i) KLARM_LAMBDA { result.v[i] = all.v[First + i]; });
    return result;
  }
};

}  // namespace klarm::kernel
