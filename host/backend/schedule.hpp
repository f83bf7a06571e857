// Hands a plan's blocks of runs to threads.
#pragma once

#include <functional>
#include <vector>

#include "host/backend/backend.hpp"

namespace klarm {

// Runs [first, first + count) of one cell.
struct Block {
  int cell_index;
  const Cell& cell;
  std::uint64_t first;
  int count;
  const std::vector<std::unique_ptr<Simulator>>& simulators;  // one for each back end
};

struct Schedule {
  std::vector<const Backend*> backends;
  std::vector<std::uint64_t> runs;  // by cell
  int block_size;
  int threads;
  std::function<void()> tick = {};
};

// Calls `work` for every block, from several threads and in no fixed order. A cell is prepared when
// its first block comes up and released after its last, so a sweep of any length needs few at once.
void for_each_block(const Plan& plan, const Schedule& schedule,
                    const std::function<void(const Block&)>& work);

}  // namespace klarm
