// Where a run of subset simulation keeps its standard normals.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

struct StoredDraws {
  std::vector<int> places;  // by purpose: its first normal, after which they go step by step
  std::int64_t count = 0;   // a multiple of 8
};

// For the nominal scenario. A chance takes one normal, and an event's start two.
StoredDraws stored_draws(const Cell& cell, int horizon);

}  // namespace klarm
