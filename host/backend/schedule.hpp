// Hands blocks of runs to threads.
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

struct Runs {
  std::uint64_t first = 0, count = 0;
};

// Each use of a campaign has runs of its own, whose numbers begin at a multiple of this.
inline constexpr std::uint64_t stream_runs = std::uint64_t{1} << 40;
namespace stream {
inline constexpr std::uint64_t rows = 0, calibration = stream_runs, pilot = 2 * stream_runs;
}  // namespace stream

struct Schedule {
  std::vector<const Backend*> backends;
  std::function<Cell(int)> cell;
  std::vector<Runs> runs;  // by cell
  int block_size;
  int threads;
  std::function<void()> tick = {};
};

// Calls `work` for every block, from several threads and in no fixed order. A cell is prepared when
// its first block comes up and released after its last, so a sweep of any length needs few at once.
void for_each_block(const Schedule& schedule, const std::function<void(const Block&)>& work);

}  // namespace klarm
