// What any trial does with a pack of runs: find its memory, and keep its detectors' watch.
#pragma once

#include "kernels/alarms.hpp"
#include "kernels/parts.hpp"

namespace klarm::kernel {

// `pack` counts within the launch. If it `starts`, its records are cleared and its runs numbered.
template <class Run>
KLARM_INLINE Context open_pack(const Launch& launch, const char* constants, int pack, bool starts) {
  const Memory memory = Memory::of_pack(launch, pack);
  if (starts) {
    const int records = reinterpret_cast<const Run*>(constants + Run::offset)->record_words;
    for (int i = 0; i < records; ++i) memory.set(i, to_int(0));
    const U32 first = U32(launch.first_run) + U32(pack) * lanes;
    memory.set(word::run, from_lanes([&](int i) KLARM_LAMBDA { return first + U32(i); }));
  }
  return {constants, nullptr, memory, {launch, Word(memory.whole(word::run))}, 0, nullptr};
}

template <class Run>
KLARM_INLINE const char* table_row(const Launch& launch, const char* table, int k) {
  return table + U64((k < launch.table_rows ? k : launch.table_rows) - 1) * Run::row_bytes;
}

template <class Run, class Detectors>
struct Watchers;

template <class Run, class... Detector>
struct Watchers<Run, Parts<Detector...>> {
  template <class D>
  using AlarmsOf = Alarms<D, Run::counts_alarms>;
  using State = Bundle<Held<Detector, typename AlarmsOf<Detector>::State>...>;

  KLARM_INLINE static void start([[maybe_unused]] const Context& c, [[maybe_unused]] State& s) {
    ((of<Detector>(s) = AlarmsOf<Detector>::start(c)), ...);
  }

  // Feeds the detectors of one filter.
  template <int Filter, class Innovation>
  KLARM_INLINE static void step([[maybe_unused]] const Context& c, [[maybe_unused]] State& s,
                                [[maybe_unused]] const Innovation& innovation,
                                [[maybe_unused]] Mask faulty) {
    (feed<Filter, Detector>(c, s, innovation, faulty), ...);
  }

  // With no per-step metric, a run is over once all its thresholds have been reached.
  KLARM_INLINE static auto is_unfinished(const Context& c, State& s) {
    if constexpr (Run::stops_early) {
      const Mask waiting = (AlarmsOf<Detector>::is_waiting(of<Detector>(s)) | ...);
      return Mask(waiting & (c.memory.whole(word::broken) == 0));
    } else {
      return true;
    }
  }

 private:
  template <int Filter, class D, class Innovation>
  KLARM_INLINE static void feed(const Context& c, State& s, const Innovation& innovation,
                                Mask faulty) {
    if constexpr (D::Params::filter == Filter) {
      AlarmsOf<D>::step(c, c.params<Run>(), of<D>(s), innovation, faulty);
    }
  }
};

}  // namespace klarm::kernel
