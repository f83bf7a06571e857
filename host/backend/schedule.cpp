#include "host/backend/schedule.hpp"

#include <algorithm>
#include <mutex>

namespace klarm {
namespace {

struct Prepared {
  Cell cell;
  std::vector<std::unique_ptr<Simulator>> simulators;
};

struct Slot {
  std::mutex mutex;
  std::shared_ptr<Prepared> prepared;
  std::uint64_t blocks_left = 0;
};

}  // namespace

void for_each_block(const Schedule& schedule, const std::function<void(const Block&)>& work) {
  const auto size = static_cast<std::uint64_t>(schedule.block_size);
  std::vector<Slot> slots(schedule.runs.size());
  std::vector<std::uint64_t> starts = {0};  // the number of each cell's first block
  for (std::size_t cell = 0; cell < slots.size(); ++cell) {
    slots[cell].blocks_left = (schedule.runs[cell].count + size - 1) / size;
    starts.push_back(starts.back() + slots[cell].blocks_left);
  }

  const auto take = [&](int cell) {
    Slot& slot = slots[cell];
    const std::lock_guard lock(slot.mutex);
    if (!slot.prepared) {
      auto prepared = std::make_shared<Prepared>(Prepared{schedule.cell(cell), {}});
      for (const Backend* backend : schedule.backends)
        prepared->simulators.push_back(backend->prepare(prepared->cell));
      slot.prepared = prepared;
    }
    return --slot.blocks_left == 0 ? std::move(slot.prepared) : slot.prepared;
  };
  const auto run_block = [&](std::uint64_t number) {
    const int cell =
        static_cast<int>(std::ranges::upper_bound(starts, number) - starts.begin()) - 1;
    const std::uint64_t first = (number - starts[cell]) * size;
    const std::shared_ptr<Prepared> prepared = take(cell);
    work({cell, prepared->cell, schedule.runs[cell].first + first,
          static_cast<int>(std::min(size, schedule.runs[cell].count - first)),
          prepared->simulators});
  };
  // A CPU kernel keeps its matrices on the stack, 64 bytes an entry, with room here for many
  // copies.
  if (starts.back() == 0) return;
  const Cell any = schedule.cell(0);
  const Point& point = any.point();
  const std::size_t side = point.n() + point.m() * (1 + any.structure->colours);
  std::size_t copies = 0;
  for (const Filter& filter : point.filters) copies += 4 + 2 * filter.modes.size();
  for (const Detector& detector : point.detectors)
    copies += 1 + 2 * point.filters[detector.filter].modes.size() +
              (detector.has(trait::is_staged) ? 0 : 4);
  parallel_for(starts.back(), schedule.threads, run_block, schedule.tick,
               16 * 64 * copies * side * side);
}

}  // namespace klarm
