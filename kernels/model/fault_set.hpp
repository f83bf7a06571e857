// Combines all faults and disturbances ("events") of a scenario. A FaultSet decides which events
// are active, and calls their hooks, which are the functions through which an event acts
// (fault.hpp). The hooks add to the step's Effects, from which the FaultSet draws the sensor noise
// v. An anomaly is an event that adds Gaussian noise, with a mean and a variance, to some of the m
// channels.
#pragma once

#include "kernels/model/activity.hpp"
#include "kernels/model/fault.hpp"
#include "kernels/simd/type_list.hpp"

namespace klarm::kernel {

// Returns value(r), where r is the regime of each run. A regime is the true system for one set of
// active events that change its matrices. If `regime` is a SIMD vector, its runs may be in
// different regimes, and each run gets the value for its own.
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

// The events in `List`, taken together. Params describe the true system.
template <class Params, class List>
struct FaultSet;

template <class Params, class... Event>
struct FaultSet<Params, TypeList<Event...>> {
  static constexpr int m = Params::m;
  // This is true if the anomalies of some channel need their own draws. See sensor_noise().
  static constexpr bool draws_anomalies = Params::Added::nonzeros > 0;
  // With more than eight events, all of them share one copy of the code that draws.
  template <class E>
  using ActivityOf = Activity<typename E::Params, (sizeof...(Event) > 8)>;

  // Returns regime 0. The type of the result tells whether runs can be in different regimes.
  KLARM_INLINE static auto first_regime() {
    if constexpr ((ActivityOf<Event>::same_for_all_runs && ...)) {
      return 0;
    } else {
      return to_int(0);
    }
  }
  using Regime = decltype(first_regime());

  template <class E>
  struct EventState : E::State {
    typename ActivityOf<E>::State activity;
  };

  struct State : Optional<Params::has_actuator_faults, Actuators<Params::p>> {
    Int faulty_steps;  // the steps with an active fault, after the burn-in
    TaggedTuple<Tagged<Event, EventState<Event>>...> event_states;
  };

  // The random draws that are made ahead for up to eight steps.
  struct Draws {
    Normals<(draws_anomalies ? m : 0)> anomaly;
    Normals<(Params::is_heavy_tailed ? m : 0)> tails;
    TaggedTuple<Tagged<Event, BernoulliDraws>...> bernoulli;
  };

  using Effects = kernel::Effects<Params, Regime>;
  // Whether each event is active at the current step.
  using Activities = TaggedTuple<Tagged<Event, typename ActivityOf<Event>::Active>...>;

  // Draws each event's onset, and records the earliest onset of a fault.
  KLARM_INLINE static void start(const Context& c, State& s) {
    s.faulty_steps = to_int(0);
    (start_activity<Event, false>(c, s), ...);
    start_faults(c, s);
  }

  // Does the same for the faults alone. It may be called at any step before the first of them
  // begins.
  KLARM_INLINE static void start_faults(const Context& c, [[maybe_unused]] State& s) {
    Int onset = to_int(never);
    (start_activity<Event, true>(c, s), ...);
    ((onset = Event::Params::is_fault ? earlier(onset, of<Event>(s.event_states).activity.onset)
                                      : onset),
     ...);
    c.memory.set(word::of<Record::onset>, onset);
  }

  // Draws ahead for the steps from c.k to `last`. They must lie in one octet, which is a group of
  // eight steps that share blocks of random bits.
  KLARM_INLINE static void draw(const Context& c, Draws& draws, int last) {
    draws.anomaly.draw(c.bits, purpose::anomaly, c.k, last);
    draws.tails.draw(c.bits, purpose::tails, c.k, last);
    (ActivityOf<Event>::draw(c, of<Event>(draws.bernoulli)), ...);
  }

  // Decides which events are active at step c.k, and returns their effects on the known input and
  // on the state. Call it before the true state moves from x[k-1] to x[k], when `truth` holds
  // x[k-1]. A step that `is_counted` adds to `faulty_steps` if a fault is active.
  template <class Signals>
  KLARM_INLINE static Effects before_time_update(const Context& c, State& s, Draws& draws,
                                                 [[maybe_unused]] Activities& active,
                                                 [[maybe_unused]] const Signals& truth,
                                                 bool is_counted) {
    Effects effects{};
    effects.mean = effects.variance = zeros<Dense<m, 1>>();
    ((of<Event>(active) = ActivityOf<Event>::step(c, of<Event>(s.event_states).activity,
                                                  of<Event>(draws.bernoulli))),
     ...);
    ((effects.faulty = Event::Params::is_fault ? Mask(effects.faulty | to_mask(of<Event>(active)))
                                               : effects.faulty),
     ...);
    if (is_counted) s.faulty_steps = select(effects.faulty, s.faulty_steps + 1, s.faulty_steps);
    // The filter then adds its response to the events (filters/superposed.hpp).
    if constexpr (Params::superposes_events) return effects;
    (Event::on_input(c, of<Event>(s.event_states), input<Event>(c, s, active, truth), effects),
     ...);
    (Event::on_state(c, of<Event>(s.event_states), input<Event>(c, s, active, truth), effects),
     ...);
    return effects;
  }

  // Adds the events' effects on the values of the readings, and on which channels give a reading.
  // Call it after the true state has moved, when `truth` holds x[k].
  template <class Signals>
  KLARM_INLINE static void after_time_update([[maybe_unused]] const Context& c,
                                             [[maybe_unused]] State& s,
                                             [[maybe_unused]] Activities& active,
                                             [[maybe_unused]] const Signals& truth,
                                             [[maybe_unused]] Effects& effects) {
    if constexpr (Params::superposes_events) return;
    // The list has all disturbances before the faults.
    (on_reading<Event, false>(c, s, active, truth, effects), ...);
    if constexpr (Params::repeats_readings) {
      effects.of_disturbances = {effects.mean, effects.variance, extended<m>(effects.dof),
                                 extended<m>(effects.coloured)};
    }
    (on_reading<Event, true>(c, s, active, truth, effects), ...);
    (Event::on_availability(c, of<Event>(s.event_states), input<Event>(c, s, active, truth),
                            effects),
     ...);
  }

  // Returns the sensor noise v, with all effects but those of stuck sensors, from m standard
  // normals. On a channel that is correlated with no other, an anomaly's variance is merged with
  // the sensor's, so that one draw serves both. Params::Merged lists those channels. On the
  // channels of Params::Added, an anomaly adds a separate draw. Time-correlated (coloured) noise is
  // added last.
  KLARM_INLINE static Vector<m> sensor_noise(const Context& c, Draws& draws, const Effects& effects,
                                             const Vector<m>& normals) {
    const auto& p = c.tabulated<Params>();
    Vector<m> v = by_regime<Params::regimes>(effects.regime, [&](int r) KLARM_LAMBDA {
      Vector<m> noise = times(p.sensor_root[r], normals);
      for_terms<Entries<typename Params::Merged>>([&](int j, int, int) KLARM_LAMBDA {
        noise.v[j] = sqrt(p.sensor_variance[r].at(j) + effects.variance.v[j]) * normals.v[j];
      });
      return noise;
    });
    if constexpr (Params::is_heavy_tailed) make_heavy_tailed(c, draws, effects, v);
    if constexpr (draws_anomalies) {
      const auto anomaly = draws.anomaly.next(c.bits, purpose::anomaly, c.k);
      for_terms<Entries<typename Params::Added>>([&](int j, int, int) KLARM_LAMBDA {
        v.v[j] = fma(sqrt(effects.variance.v[j]), anomaly.v[j], v.v[j]);
      });
    }
    add(v, effects.mean);
    if constexpr (Params::coloured_noises > 0) add(v, effects.coloured);
    return v;
  }

  // Gives the events the reading of this step with its disturbances, but with no fault of a sensor.
  // `signal` is that reading without what sensor_noise adds. Call this before sensor_noise. It
  // works on a copy of the draws, so both calls get the same ones.
  KLARM_INLINE static void record_reading(const Context& c, Draws draws, Effects effects,
                                          const Vector<m>& normals, Vector<m> signal) {
    effects.mean = effects.of_disturbances.mean;
    effects.variance = effects.of_disturbances.variance;
    if constexpr (Params::is_heavy_tailed) effects.dof = effects.of_disturbances.dof;
    if constexpr (Params::coloured_noises > 0) effects.coloured = effects.of_disturbances.coloured;
    add(signal, sensor_noise(c, draws, effects, normals));
    (Event::record(c, signal), ...);
  }

 private:
  // Draws the onset of E if it is a fault, or with IsFault false if it is a disturbance.
  template <class E, bool IsFault>
  KLARM_INLINE static void start_activity([[maybe_unused]] const Context& c,
                                          [[maybe_unused]] State& s) {
    if constexpr (bool(E::Params::is_fault) == IsFault)
      of<E>(s.event_states).activity = ActivityOf<E>::start(c);
  }

  // Calls the hook on_reading of E if it is a fault, or with IsFault false if it is a disturbance.
  template <class E, bool IsFault, class Signals>
  KLARM_INLINE static void on_reading([[maybe_unused]] const Context& c, [[maybe_unused]] State& s,
                                      [[maybe_unused]] Activities& active,
                                      [[maybe_unused]] const Signals& truth,
                                      [[maybe_unused]] Effects& effects) {
    if constexpr (bool(E::Params::is_fault) == IsFault)
      E::on_reading(c, of<E>(s.event_states), input<E>(c, s, active, truth), effects);
  }

  // Turns the Gaussian noise of the heavy-tailed channels into Student's t with `dof` degrees of
  // freedom, by Bailey's (1994) polar method. If two standard normals have the squared radius s,
  // the first of them times sqrt(dof (exp(s / dof) - 1) / s) follows Student's t. The method needs
  // no rejection, and works for any dof. exp_slope(x) is (exp(x) - 1) / x.
  KLARM_INLINE static void make_heavy_tailed(const Context& c, Draws& draws, const Effects& effects,
                                             Vector<m>& v) {
    const auto second = draws.tails.next(c.bits, purpose::tails, c.k);
    const auto R = by_regime<Params::regimes>(effects.regime, [&](int r) KLARM_LAMBDA {
      return as<Dense<m, 1>>(c.tabulated<Params>().sensor_variance[r]);
    });
    for_range<m>([&](int j) KLARM_LAMBDA {
      const Mask is_heavy = (effects.dof.v[j] > 0) & (R.v[j] > 0);
      if (!any(is_heavy)) return;
      const Real s = fma(second.v[j], second.v[j], v.v[j] * v.v[j] / R.v[j]);
      v.v[j] = select(is_heavy, v.v[j] * sqrt(exp_slope(s / effects.dof.v[j])), v.v[j]);
    });
  }

  // Returns the argument of an event's hooks.
  template <class E, class Signals>
  KLARM_INLINE static EventInput<typename ActivityOf<E>::Active, Signals> input(
      const Context& c, State& s, Activities& active, const Signals& truth) {
    return {of<E>(active), to_int(ActivityOf<E>::age(c, of<E>(s.event_states).activity)), truth};
  }
};

}  // namespace klarm::kernel
