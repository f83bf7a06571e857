// All that is kept of a cell's runs. Its size does not grow with them.
//
// A block of 4,096 runs is reduced in run order, and blocks are added exactly. So a tally is the
// same, bit for bit, however the blocks were shared out and in whatever order they came back.
#pragma once

#include <vector>

#include "host/backend/backend.hpp"
#include "host/tally/exact_sum.hpp"

namespace klarm {

inline constexpr int block_runs = 4096;

__extension__ using Wide = unsigned __int128;  // a sum of T^2 overflows 64 bits

struct WholeMoments {
  std::uint64_t count = 0;
  Wide sum = 0, squares = 0;

  void add(std::uint64_t value) { ++count, sum += value, squares += Wide{value} * value; }
  void add(const WholeMoments& other) {
    count += other.count, sum += other.sum, squares += other.squares;
  }
};

// Of a share of steps. A run's steps are dependent, so each run is one pair (events, steps).
struct ShareMoments {
  WholeMoments events, steps;
  Wide products = 0;
  std::uint64_t runs_with_steps = 0;

  void add(std::uint64_t run_events, std::uint64_t run_steps);
  void add(const ShareMoments& other);
};

struct RealMoments {
  ExactSum sum, squares;
};

// One detector at one threshold, with T its first alarm and N the horizon.
struct WatchTally {
  std::uint64_t false_alarms = 0;  // T < onset
  // Over the runs with an onset by N and no alarm before it:
  WholeMoments delay, delay_capped;
  std::uint64_t missed = 0;
  std::uint64_t cut_short = 0;  // missed only in that N came before the deadline
  WholeMoments run_length;      // min(T, N)
  ShareMoments alpha, beta;

  void add(const WatchTally& other);
};

struct Tally {
  std::uint64_t runs = 0;          // without the failed ones
  std::uint64_t counted_runs = 0;  // and without those whose random onset fell after N
  std::uint64_t failed = 0, first_failed = UINT64_MAX;
  Wide steps = 0;
  std::vector<WatchTally> watches;
  std::vector<RealMoments> sums;  // as in Outcomes

  void add(const Tally& other);
};

Tally tally_block(const Cell& cell, std::uint64_t first_run, const Outcomes& outcomes);

}  // namespace klarm
