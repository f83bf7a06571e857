// Hands blocks of runs to threads.
#pragma once

#include <functional>
#include <vector>

#include "host/backend/backend.hpp"

namespace klarm {

// Runs [first, first + count) of one cell.
struct Block {
  int index;  // of its range in the schedule
  const Cell& cell;
  std::uint64_t first;
  int count;
  const std::vector<std::unique_ptr<Simulator>>& simulators;  // one for each back end
};

struct Runs {
  std::uint64_t first = 0, count = 0;

  [[nodiscard]] std::uint64_t end() const { return first + count; }
  bool operator==(const Runs&) const = default;
};

// Each use of a campaign has runs of its own, whose numbers begin at a multiple of this.
inline constexpr std::uint64_t stream_runs = std::uint64_t{1} << 40;
namespace stream {
inline constexpr std::uint64_t rows = 0, calibration = stream_runs, pilot = 2 * stream_runs;
}  // namespace stream

struct Schedule {
  std::vector<const Backend*> backends;
  std::function<Cell(int)> cell;
  std::vector<Runs> runs;
  int block_size;
  int threads;
  std::function<void()> tick = {};

  // The cell of each range of runs, if that is not its own index. A cell's ranges stand together.
  std::vector<int> cells = {};
  // A thread takes a batch of blocks at a time. It has up to `batch_blocks` of them, and is full
  // once it has `batch_runs` runs, which by default is one whole block.
  int batch_blocks = 1;
  std::optional<int> batch_runs = {};
  // If it is given, batches start with this many runs, and grow only while they are quick.
  std::optional<int> first_batch_runs = {};
  // A block that does not end its range is a multiple of this, which by default is `block_size`.
  std::optional<int> grain = {};
  // No batch but the first begins after this time.
  double seconds = INFINITY;
};

// The stack that a CPU's kernel may need beyond the usual.
std::size_t kernel_stack(const Cell& cell);

// Calls `work` for every batch, from several threads and in no fixed order. A cell is prepared when
// its first block comes up and released after its last, so a sweep of any length needs few at once.
// No block crosses a multiple of 2^32 runs.
void for_each_batch(const Schedule& schedule,
                    const std::function<void(std::span<const Block>)>& work);

// Returns the runs of the blocks, with their simulators on one of the schedule's back ends.
std::vector<CellRuns> runs_on(std::size_t backend, std::span<const Block> batch);

}  // namespace klarm
