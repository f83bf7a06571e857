// All that is kept of a cell's runs. Its size does not grow with them.
//
// A block of 4,096 runs is reduced in run order, and blocks are added exactly. So a tally is the
// same, bit for bit, however the blocks were shared out and in whatever order they came back.
#pragma once

#include <vector>

#include "host/tally/exact_sum.hpp"
#include "host/tally/outcomes.hpp"

namespace klarm {

struct RealMoments {
  ExactSum sum, squares;

  bool operator==(const RealMoments&) const = default;
};

struct Tally : RunCounts {
  std::vector<WatchTally> watches;
  std::vector<GateTally> gates;   // by GateSet
  std::vector<RealMoments> sums;  // as in Outcomes

  void add(const Tally& other);
  bool operator==(const Tally&) const = default;
};

TallyRules tally_rules(const Cell& cell);

Tally tally_block(const Cell& cell, std::uint64_t first_run, const Outcomes& outcomes);

}  // namespace klarm
