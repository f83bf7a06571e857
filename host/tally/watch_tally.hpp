// The integer tallies of one detector at one threshold. A GPU compiles this too, so it is plain.
#pragma once

#include <cstdint>

#include "kernels/launch.hpp"

#ifdef __CUDACC__
#define KLARM_ANYWHERE __host__ __device__
#else
#define KLARM_ANYWHERE
#endif

namespace klarm {

inline constexpr int block_runs = 4096;

// A run whose sums are larger has failed: their squares could not be added up.
inline constexpr double largest_sum = 1e150;

__extension__ using Wide = unsigned __int128;  // a sum of T^2 overflows 64 bits

struct WholeMoments {
  std::uint64_t count = 0;
  Wide sum = 0, squares = 0;

  KLARM_ANYWHERE void add(std::uint64_t value) {
    ++count, sum += value, squares += Wide{value} * value;
  }
  KLARM_ANYWHERE void add(const WholeMoments& other) {
    count += other.count, sum += other.sum, squares += other.squares;
  }
  bool operator==(const WholeMoments&) const = default;
};

// Of a share of steps. A run's steps are dependent, so each run is one pair (events, steps).
struct ShareMoments {
  WholeMoments events, steps;
  Wide products = 0;
  std::uint64_t runs_with_steps = 0;

  KLARM_ANYWHERE void add(std::uint64_t run_events, std::uint64_t run_steps) {
    events.add(run_events), steps.add(run_steps);
    products += Wide{run_events} * run_steps;
    runs_with_steps += run_steps > 0 ? 1 : 0;
  }
  KLARM_ANYWHERE void add(const ShareMoments& other) {
    events.add(other.events), steps.add(other.steps);
    products += other.products, runs_with_steps += other.runs_with_steps;
  }
  bool operator==(const ShareMoments&) const = default;
};

// What a cell asks of its runs.
struct TallyRules {
  int horizon, counted_steps;
  int deadline;       // 0 for none
  int time_to_alert;  // negative if no hazard is counted
  bool is_nominal, counts_alarms, stops_early;

  // A run whose random onset falls after the horizon counts in false alarms only.
  [[nodiscard]] KLARM_ANYWHERE bool counts(int onset) const {
    return is_nominal || onset <= horizon;
  }
};

struct WatchRecord {
  int onset, alarm;
  int accept, exceeded;  // the steps of "no fault" and of the first error past the limit, or 0
  int named;
  int faulty_steps = 0, quiet_alarms = 0, faulty_alarms = 0;

  // The step after which nothing of it can change.
  [[nodiscard]] KLARM_ANYWHERE int end(const TallyRules& rules) const {
    return accept > 0 && rules.time_to_alert < 0 ? accept : alarm;
  }
};

// With T the first alarm and N the horizon.
struct WatchTally {
  std::uint64_t false_alarms = 0;  // T < onset
  // Over the runs with an onset by N and no alarm before it:
  WholeMoments delay, delay_capped;
  std::uint64_t missed = 0;
  std::uint64_t cut_short = 0;  // missed only in that N came before the deadline
  WholeMoments run_length;      // min(T, N)
  std::uint64_t hazards = 0;    // also in the nominal scenario
  ShareMoments alpha, beta;
  // Over all counted runs:
  std::uint64_t accepts = 0;
  WholeMoments stop;
  std::uint64_t named[kernel::most_modes] = {};

  KLARM_ANYWHERE void add(const TallyRules& rules, const WatchRecord& run) {
    const std::int64_t T = run.alarm, onset = run.onset, N = rules.horizon;
    false_alarms += T < onset ? 1 : 0;
    if (!rules.counts(run.onset)) return;
    if (rules.counts_alarms) {
      alpha.add(run.quiet_alarms, rules.counted_steps - run.faulty_steps);
      beta.add(run.faulty_steps - run.faulty_alarms, run.faulty_steps);
    }
    accepts += run.accept > 0 ? 1 : 0;
    if (run.accept > 0 || T <= N) stop.add(run.accept > 0 ? run.accept : T);
    if (T <= N) ++named[run.named];
    const std::int64_t due = std::int64_t{run.exceeded} + rules.time_to_alert;
    hazards += run.exceeded > 0 && due <= N && T > due && (rules.is_nominal || T >= onset) ? 1 : 0;
    if (rules.is_nominal) run_length.add(T < N ? T : N);
    if (rules.is_nominal || T < onset) return;
    if (T <= N) delay.add(T - onset + 1);
    delay_capped.add((T <= N ? T : N + 1) - onset + 1);
    missed += T > N || (rules.deadline > 0 && T >= onset + rules.deadline) ? 1 : 0;
    cut_short += T > N && onset + rules.deadline > N + 1 ? 1 : 0;
  }

  KLARM_ANYWHERE void add(const WatchTally& other) {
    false_alarms += other.false_alarms, missed += other.missed, cut_short += other.cut_short;
    delay.add(other.delay), delay_capped.add(other.delay_capped), run_length.add(other.run_length);
    alpha.add(other.alpha), beta.add(other.beta);
    hazards += other.hazards, accepts += other.accepts, stop.add(other.stop);
    for (int mode = 0; mode < kernel::most_modes; ++mode) named[mode] += other.named[mode];
  }
  bool operator==(const WatchTally&) const = default;
};

// Of one gate, or of all gates of a filter together.
struct GateTally {
  ShareMoments rejected;
  WholeMoments resets;

  // count(gate, which) is one of a run's words for a gate.
  template <class Count>
  KLARM_ANYWHERE void add_run(int first_gate, int gates, const Count& count) {
    std::uint64_t sums[kernel::word::per_gate] = {};
    for (int gate = first_gate; gate < first_gate + gates; ++gate) {
      for (int which = 0; which < kernel::word::per_gate; ++which)
        sums[which] += count(gate, which);
    }
    rejected.add(sums[kernel::word::rejected], sums[kernel::word::readings]);
    resets.add(sums[kernel::word::resets]);
  }
  KLARM_ANYWHERE void add(const GateTally& other) {
    rejected.add(other.rejected), resets.add(other.resets);
  }
  bool operator==(const GateTally&) const = default;
};

struct RunCounts {
  std::uint64_t runs = 0;          // without the failed ones
  std::uint64_t counted_runs = 0;  // and without those whose random onset fell after N
  std::uint64_t failed = 0, first_failed = UINT64_MAX;
  Wide steps = 0;

  // `last_end` is the latest of its watches' ends.
  KLARM_ANYWHERE void add(const TallyRules& rules, std::uint64_t run, bool has_failed, int onset,
                          int last_end) {
    const int length = rules.stops_early && last_end < rules.horizon ? last_end : rules.horizon;
    add(has_failed ? RunCounts{0, 0, 1, run, 0}
                   : RunCounts{1, rules.counts(onset) ? 1U : 0U, 0, UINT64_MAX, Wide(length)});
  }

  KLARM_ANYWHERE void add(const RunCounts& other) {
    runs += other.runs, counted_runs += other.counted_runs, failed += other.failed,
        steps += other.steps;
    first_failed = other.first_failed < first_failed ? other.first_failed : first_failed;
  }
  bool operator==(const RunCounts&) const = default;
};

}  // namespace klarm
