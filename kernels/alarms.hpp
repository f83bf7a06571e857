// Turns a detector's statistic into alarms at each of its thresholds: statistic >= threshold,
// `persistence` steps in a row, and not before `start`.
//
// A step costs one comparison, with the run's `bar`: the lowest threshold that can still change its
// records. The records themselves stay in memory.
#pragma once

#include "kernels/sliding.hpp"

namespace klarm::kernel {

// If Counts is set, every alarm is counted; if not, only each threshold's first one matters.
template <class Detector, bool Counts>
struct Alarms {
  using Params = typename Detector::Params;

  struct State {
    typename Detector::State detector;
    Real bar;  // infinite once nothing is left to record
    Real running_minimum;
  };

  KLARM_INLINE static State start(const Context& c) {
    const Params& p = c.params<Params>();
    State s{Detector::start(p), infinity(), real(0)};
    for (int t = 0; t < p.thresholds.size; ++t) {
      c.memory.set(record(p, t) + word::alarm, to_int(never));
      s.bar = min(s.bar, real(c.item(p.thresholds, t)));
    }
    return s;
  }

  KLARM_INLINE static Mask is_waiting(const State& s) { return s.bar <= largest; }

  template <class Innovation, class Run>
  KLARM_INLINE static void step(const Context& c, const Run& run, State& s, const Innovation& in,
                                Mask faulty) {
    const Params& p = c.params<Params>();
    Real score = Detector::step(c, s.detector, in);
    if constexpr (Params::persistent) {
      const Real lowest =
          slide<Minimum>(c, p.persistence_word, p.persistence, s.running_minimum, score);
      score = select(score <= largest, lowest, score);  // a minimum could hide a NaN
    }
    if (__builtin_expect(any(!(score < s.bar)) || c.k == run.horizon, 0) && c.k >= p.start) {
      note(c, p, s, score, faulty, c.k > run.burn_in);
    }
  }

 private:
  KLARM_INLINE static int record(const Params& p, int threshold) {
    return p.record_word + word::first_threshold + threshold * word::per_threshold;
  }

  KLARM_INLINE static void note(const Context& c, const Params& p, State& s, Real score,
                                Mask faulty, bool counted) {
    const Memory& memory = c.memory;
    const auto increment = [&](int at, Mask where) KLARM_LAMBDA {
      memory.set(at, select(where, memory.whole(at) + 1, memory.whole(at)));
    };
    Real& witness = memory.real(p.record_word + word::witness);
    witness = select(is_waiting(s), score, witness);
    increment(word::broken, is_waiting(s) & !(score <= largest));

    if constexpr (!Counts) s.bar = infinity();
    for (int t = 0; t < p.thresholds.size; ++t) {
      const int at = record(p, t);
      const Real threshold = real(c.item(p.thresholds, t));
      const Mask alarm = score >= threshold;
      const Int before = memory.whole(at + word::alarm);
      const Int first = select(alarm, earlier(before, to_int(c.k)), before);
      memory.set(at + word::alarm, first);
      if constexpr (!Counts) {
        s.bar = select(first == never, min(s.bar, threshold), s.bar);
      } else if (counted) {
        increment(at + word::quiet_alarms, alarm & !faulty);
        increment(at + word::faulty_alarms, alarm & faulty);
      }
    }
  }
};

}  // namespace klarm::kernel
