// One pack of runs, from step a to step b. Step k moves the truth, takes the readings, and for each
// filter predicts, updates and feeds its detectors. The state stays in registers in between.
#pragma once

#include "kernels/accuracy.hpp"
#include "kernels/alarms.hpp"
#include "kernels/world.hpp"

namespace klarm::kernel {

template <class Run, class World, class Filters, class Detectors>
struct Trial;

template <class Run, class World, class... Filter, class... Detector>
struct Trial<Run, World, Parts<Filter...>, Parts<Detector...>> {
  template <class D>
  using AlarmsOf = Alarms<D, Run::counts_alarms>;

  struct State {
    typename World::State world;
    Bundle<Held<Filter, typename Filter::State>...> filters;
    Bundle<Held<Filter, typename Accuracy<Filter>::State>...> sums;
    Bundle<Held<Detector, typename AlarmsOf<Detector>::State>...> alarms;
  };
  static constexpr int state_words = sizeof(State) / sizeof(Real);

  // `pack` counts within the launch.
  KLARM_INLINE static void advance(const Launch& launch, int pack) {
    const U64 tile = U64(pack / packs_per_tile) * U64(launch.words) * packs_per_tile;
    const Memory memory{static_cast<Real*>(launch.memory) + tile + pack % packs_per_tile};
    if (launch.first_step == 1) clear(launch, memory, pack);
    Context c{launch.params, launch.table, memory, {launch, Word(memory.whole(word::run))}, 0};
    const Run& run = c.params<Run>();
    State s = launch.first_step == 1 ? start(c) : memory.load<State>(launch.state_word);

    typename World::Draws draws;
    for (c.k = launch.first_step; c.k <= launch.last_step && any(is_unfinished(c, s));) {
      const int octet_end = (octet_of(c.k) + 1) * octet_steps;
      const int last = octet_end < launch.last_step ? octet_end : launch.last_step;
      World::draw(c, draws, last);
      for (; c.k <= last; ++c.k) {
        const int row = (c.k < launch.table_rows ? c.k : launch.table_rows) - 1;
        c.row = launch.table + U64(row) * Run::row_bytes;
        step(c, run, s, draws);
      }
      if (last % flush_steps == 0 || last == run.horizon) {
        (Accuracy<Filter>::flush(c, of<Filter>(s.sums)), ...);
      }
    }
    memory.set(word::faulty_steps, s.world.faulty_steps);
    memory.set(word::unfinished, select(is_unfinished(c, s), to_int(1), to_int(0)));
    if (launch.last_step < run.horizon) memory.store(launch.state_word, s);
  }

 private:
  KLARM_INLINE static void clear(const Launch& launch, const Memory& memory, int pack) {
    const int records = reinterpret_cast<const Run*>(launch.params + Run::offset)->record_words;
    for (int i = 0; i < records; ++i) memory.set(i, to_int(0));
    const U32 first = U32(launch.first_run) + U32(pack) * lanes;
    memory.set(word::run, from_lanes([&](int i) KLARM_LAMBDA { return first + U32(i); }));
  }

  KLARM_INLINE static State start(const Context& c) {
    State s{};
    const auto deviation = World::start(c, s.world);
    ((of<Filter>(s.filters) = Filter::start(c, deviation)), ...);
    ((of<Filter>(s.sums) = Accuracy<Filter>::start()), ...);
    ((of<Detector>(s.alarms) = AlarmsOf<Detector>::start(c)), ...);
    return s;
  }

  // With no per-step metric, a run is over once all its thresholds have been reached.
  KLARM_INLINE static auto is_unfinished(const Context& c, State& s) {
    if constexpr (Run::stops_early) {
      const Mask waiting = (AlarmsOf<Detector>::is_waiting(of<Detector>(s.alarms)) | ...);
      return Mask(waiting & (c.memory.whole(word::broken) == 0));
    } else {
      return true;
    }
  }

  KLARM_INLINE static void step(const Context& c, const Run& run, State& s,
                                typename World::Draws& draws) {
    const auto now = World::step(c, s.world, draws);
    if (Run::counts_alarms && c.k > run.burn_in) {
      s.world.faulty_steps = select(now.faulty, s.world.faulty_steps + 1, s.world.faulty_steps);
    }
    (step_filter<Filter>(c, run, s, now), ...);
  }

  template <class F>
  KLARM_INLINE static void step_filter(const Context& c, const Run& run, State& s,
                                       const typename World::Sample& now) {
    const auto innovation = F::step(c, of<F>(s.filters), now);
    if (c.k > run.burn_in) Accuracy<F>::step(c, of<F>(s.sums), of<F>(s.filters), innovation.nis);
    (step_detector<F, Detector>(c, run, s, innovation, now.faulty), ...);
  }

  template <class F, class D, class Innovation>
  KLARM_INLINE static void step_detector(const Context& c, const Run& run, State& s,
                                         const Innovation& innovation, Mask faulty) {
    if constexpr (D::Params::filter == F::Params::index) {
      AlarmsOf<D>::step(c, run, of<D>(s.alarms), innovation, faulty);
    }
  }
};

}  // namespace klarm::kernel
