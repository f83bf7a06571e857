// The truth of one step:
//
//   x[k] = F x[k-1] + drift + w,    z[k] = H x[k] + v,    drift = B u,  w ~ N(0, G Q G')
//
// where v holds the sensor noise and the anomalies. Filters work on their errors
// (filters/error.hpp) and need only w and v, so x is carried only if some filter's F or H differs
// from the truth's.
#pragma once

#include "kernels/activity.hpp"
#include "kernels/parts.hpp"

namespace klarm::kernel {

// value(r) for the regime r that each run is in.
template <int Regimes, class Regime, class Function>
KLARM_INLINE auto by_regime(Regime regime, const Function& value) {
  if constexpr (Regimes == 1) {
    return value(0);
  } else if constexpr (sizeof(Regime) <= sizeof(Signed)) {
    return value(int(regime));
  } else {
    auto result = value(0);
    for (int r = 1; r < Regimes; ++r) {
      if (any(regime == r)) replace(regime == r, result, value(r));
    }
    return result;
  }
}

template <class Params, class Events>
struct World;

template <class Params, class... Event>
struct World<Params, Parts<Event...>> {
  static constexpr int n = Params::n, m = Params::m, rank = Params::rank, regimes = Params::regimes;
  static constexpr int carried = Params::carries_state ? n : 0;
  template <class E>
  using ActivityOf = Activity<typename E::Params>;

  KLARM_INLINE static auto first_regime() {
    if constexpr ((ActivityOf<Event>::same_for_all_runs && ...)) {
      return 0;
    } else {
      return to_int(0);
    }
  }

  struct State {
    Vector<carried> x;
    Int faulty_steps;
    Bundle<Held<Event, typename ActivityOf<Event>::State>...> events;
  };

  struct Draws {
    Normals<rank + m> noise;
    Normals<(Params::Added::nonzeros > 0 ? m : 0)> anomaly;
    Bundle<Held<Event, Coins>...> coins;
  };

  // What the active events add up to.
  struct Effects {
    Vector<m> mean, variance;
    decltype(first_regime()) regime;
    Mask faulty;
  };

  struct Sample {
    static constexpr int regimes = Params::regimes;
    Vector<carried> x_before, x;
    Vector<n> w;
    Vector<m> v;
    decltype(first_regime()) regime;
    Mask faulty;
  };

  // Returns x[0] less its mean.
  KLARM_INLINE static Vector<n> start(const Context& c, State& s) {
    const Params& p = c.params<Params>();
    Normals<n> normals;
    normals.draw(c.bits, purpose::initial_state, 1, 1);
    const Vector<n> deviation = times(p.initial_root, normals.at(1));
    if constexpr (carried > 0) s.x = deviation, add(s.x, p.x0);
    s.faulty_steps = to_int(0);
    Int onset = to_int(never);
    ((of<Event>(s.events) = ActivityOf<Event>::start(c)), ...);
    ((onset = Event::Params::is_fault ? earlier(onset, of<Event>(s.events).onset) : onset), ...);
    c.memory.set(word::onset, onset);
    return deviation;
  }

  // For the steps from c.k to `last`, which lie in one octet.
  KLARM_INLINE static void draw(const Context& c, Draws& draws, int last) {
    draws.noise.draw(c.bits, purpose::noise, c.k, last);
    if constexpr (Params::Added::nonzeros > 0)
      draws.anomaly.draw(c.bits, purpose::anomaly, c.k, last);
    (ActivityOf<Event>::draw(c, of<Event>(draws.coins)), ...);
  }

  KLARM_INLINE static Sample step(const Context& c, State& s, Draws& draws) {
    const Params& p = c.params<Params>();
    Effects effects{zeros<Dense<m, 1>>(), zeros<Dense<m, 1>>(), first_regime(), to_mask(false)};
    (act<Event>(c, of<Event>(s.events), of<Event>(draws.coins), effects), ...);

    const auto normals = draws.noise.at(c.k);
    const auto regime = effects.regime;
    Sample now{s.x, s.x, {}, {}, regime, effects.faulty};
    now.w = by_regime<regimes>(regime, [&](int r) KLARM_LAMBDA {
      return times(p.process_root[r], segment<0, rank>(normals));
    });
    now.v = by_regime<regimes>(regime, [&](int r) KLARM_LAMBDA {
      return sensor_noise(p, r, segment<rank, m>(normals), effects);
    });
    if constexpr (Params::Added::nonzeros > 0) {
      const auto more = draws.anomaly.at(c.k);
      for_terms<Entries<typename Params::Added>>([&](int j, int, int) KLARM_LAMBDA {
        now.v.v[j] = fma(sqrt(effects.variance.v[j]), more.v[j], now.v.v[j]);
      });
    }
    add(now.v, effects.mean);
    if constexpr (carried > 0) {
      now.x = s.x = by_regime<regimes>(regime, [&](int r) KLARM_LAMBDA {
        Vector<n> x = now.w;
        add(x, p.drift[r]);
        add_product(x, p.F[r], now.x_before);
        return x;
      });
    }
    return now;
  }

 private:
  template <class E>
  KLARM_INLINE static void act(const Context& c, typename ActivityOf<E>::State& s,
                               const Coins& coins, Effects& effects) {
    const auto active = ActivityOf<E>::step(c, s, coins);
    E::act(c, active, to_int(ActivityOf<E>::age(c, s)), effects);
    if constexpr (E::Params::is_fault) effects.faulty = effects.faulty | to_mask(active);
  }

  template <int First, int Size>
  KLARM_INLINE static Vector<Size> segment(const Vector<rank + m>& all) {
    Vector<Size> result = zeros<Dense<Size, 1>>();
    for_range<Size>([&](int i) KLARM_LAMBDA { result.v[i] = all.v[First + i]; });
    return result;
  }

  // On a channel that is correlated with no other, an anomaly widens the noise and needs no draw of
  // its own. Those channels are `Merged`; the others that an anomaly can reach are `Added`.
  KLARM_INLINE static Vector<m> sensor_noise(const Params& p, int r, const Vector<m>& normals,
                                             const Effects& effects) {
    Vector<m> v = times(p.sensor_root[r], normals);
    for_terms<Entries<typename Params::Merged>>([&](int j, int, int) KLARM_LAMBDA {
      v.v[j] = sqrt(p.sensor_variance[r].at(j) + effects.variance.v[j]) * normals.v[j];
    });
    return v;
  }
};

}  // namespace klarm::kernel
