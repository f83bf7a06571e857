// The faults and disturbances of a scenario, and the sensor noise v that they add to.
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

// Params are the world's.
template <class Params, class List>
struct Events;

template <class Params, class... Event>
struct Events<Params, Parts<Event...>> {
  static constexpr int m = Params::m;
  static constexpr bool draws_anomalies = Params::Added::nonzeros > 0;
  template <class E>
  using ActivityOf = Activity<typename E::Params>;

  KLARM_INLINE static auto first_regime() {
    if constexpr ((ActivityOf<Event>::same_for_all_runs && ...)) {
      return 0;
    } else {
      return to_int(0);
    }
  }
  using Regime = decltype(first_regime());

  struct State {
    Int faulty_steps;
    Bundle<Held<Event, typename ActivityOf<Event>::State>...> activities;
  };

  struct Draws {
    Normals<(draws_anomalies ? m : 0)> anomaly;
    Bundle<Held<Event, Coins>...> coins;
  };

  // What the active events add up to.
  struct Effects {
    Vector<m> mean, variance;
    Regime regime;
    Mask faulty;
  };

  KLARM_INLINE static void start(const Context& c, State& s) {
    s.faulty_steps = to_int(0);
    Int onset = to_int(never);
    ((of<Event>(s.activities) = ActivityOf<Event>::start(c)), ...);
    ((onset = Event::Params::is_fault ? earlier(onset, of<Event>(s.activities).onset) : onset),
     ...);
    c.memory.set(word::onset, onset);
  }

  // For the steps from c.k to `last`, which lie in one octet.
  KLARM_INLINE static void draw(const Context& c, Draws& draws, int last) {
    draws.anomaly.draw(c.bits, purpose::anomaly, c.k, last);
    (ActivityOf<Event>::draw(c, of<Event>(draws.coins)), ...);
  }

  KLARM_INLINE static Effects step(const Context& c, State& s, Draws& draws, bool is_counted) {
    Effects effects{zeros<Dense<m, 1>>(), zeros<Dense<m, 1>>(), first_regime(), to_mask(false)};
    (act<Event>(c, of<Event>(s.activities), of<Event>(draws.coins), effects), ...);
    if (is_counted) s.faulty_steps = select(effects.faulty, s.faulty_steps + 1, s.faulty_steps);
    return effects;
  }

  // On a channel that is correlated with no other, an anomaly widens the noise and needs no draw of
  // its own. Those channels are `Merged`; the others that an anomaly can reach are `Added`.
  KLARM_INLINE static Vector<m> sensor_noise(const Context& c, Draws& draws, const Effects& effects,
                                             const Vector<m>& normals) {
    const Params& p = c.params<Params>();
    Vector<m> v = by_regime<Params::regimes>(effects.regime, [&](int r) KLARM_LAMBDA {
      Vector<m> noise = times(p.sensor_root[r], normals);
      for_terms<Entries<typename Params::Merged>>([&](int j, int, int) KLARM_LAMBDA {
        noise.v[j] = sqrt(p.sensor_variance[r].at(j) + effects.variance.v[j]) * normals.v[j];
      });
      return noise;
    });
    if constexpr (draws_anomalies) {
      const auto more = draws.anomaly.next(c.bits, purpose::anomaly, c.k);
      for_terms<Entries<typename Params::Added>>([&](int j, int, int) KLARM_LAMBDA {
        v.v[j] = fma(sqrt(effects.variance.v[j]), more.v[j], v.v[j]);
      });
    }
    add(v, effects.mean);
    return v;
  }

 private:
  template <class E>
  KLARM_INLINE static void act(const Context& c, typename ActivityOf<E>::State& s,
                               const Coins& coins, Effects& effects) {
    const auto active = ActivityOf<E>::step(c, s, coins);
    E::act(c, active, to_int(ActivityOf<E>::age(c, s)), effects);
    if constexpr (E::Params::is_fault) effects.faulty = effects.faulty | to_mask(active);
  }
};

}  // namespace klarm::kernel
