#include "host/backend/schedule.hpp"

#include <algorithm>
#include <mutex>

#include "host/support/stopwatch.hpp"

namespace klarm {
namespace {

struct Prepared {
  Cell cell;
  std::vector<std::unique_ptr<Simulator>> simulators;
};

// Lives as long as some block of its cell is at work, or is yet to come.
struct Slot {
  Slot(int index, int size) : cell(index), block_size(size) {}

  int cell;
  std::atomic<int> block_size;
  std::mutex mutex;
  std::optional<Prepared> prepared;
};

class Dealer {
 public:
  explicit Dealer(const Schedule& schedule) : schedule_(schedule) {}

  void work_through(const std::function<void(const Block&)>& work) {
    constexpr double quick = 0.1;  // seconds
    while (const auto hand = deal()) {
      const Prepared& prepared = prepare(*hand->slot);
      const Stopwatch stopwatch;
      const auto count = static_cast<int>(hand->runs.count);
      work({hand->index, prepared.cell, hand->runs.first, count, prepared.simulators});
      if (count == hand->slot->block_size && stopwatch.seconds() < quick)
        hand->slot->block_size = std::min(schedule_.block_size, 4 * count);
    }
  }

  // Once it has failed, no more blocks are dealt.
  void guard(const std::function<void()>& act) {
    try {
      act();
    } catch (...) {
      has_failed_ = true;
      throw;
    }
  }

 private:
  struct Hand {
    int index;
    Runs runs;
    std::shared_ptr<Slot> slot;
  };

  std::optional<Hand> deal() {
    const std::lock_guard lock(mutex_);
    const std::vector<Runs>& all = schedule_.runs;
    while (index_ < std::ssize(all) && dealt_ == all[index_].count) ++index_, dealt_ = 0;
    if (has_failed_ || index_ == std::ssize(all) ||
        (slot_ && stopwatch_.seconds() > schedule_.seconds))
      return std::nullopt;
    const int cell = schedule_.cells.empty() ? index_ : schedule_.cells[index_];
    if (!slot_ || slot_->cell != cell)
      slot_ =
          std::make_shared<Slot>(cell, schedule_.first_block_size.value_or(schedule_.block_size));
    const std::uint64_t first = all[index_].first + dealt_, size = slot_->block_size,
                        count = std::min(size - first % size, all[index_].count - dealt_);
    dealt_ += count;
    return Hand{index_, {first, count}, slot_};
  }

  const Prepared& prepare(Slot& slot) const {
    const std::lock_guard lock(slot.mutex);
    if (slot.prepared) return *slot.prepared;
    Prepared prepared{schedule_.cell(slot.cell), {}};
    for (const Backend* backend : schedule_.backends)
      prepared.simulators.push_back(backend->prepare(prepared.cell));
    return slot.prepared.emplace(std::move(prepared));
  }

  const Schedule& schedule_;
  Stopwatch stopwatch_;
  std::atomic<bool> has_failed_ = false;
  std::mutex mutex_;
  int index_ = 0;
  std::uint64_t dealt_ = 0;  // of that range
  std::shared_ptr<Slot> slot_;
};

}  // namespace

// It keeps its matrices there, 64 bytes an entry, with room here for many copies.
std::size_t kernel_stack(const Cell& cell) {
  const Point& point = cell.point();
  const std::size_t side = point.n() + point.m() * (1 + cell.structure->colours);
  std::size_t copies = 0;
  for (const Filter& filter : point.filters) copies += 4 + 2 * filter.modes.size();
  for (const Detector& detector : point.detectors)
    copies += 1 + 2 * point.filters[detector.filter].modes.size() +
              (detector.has(trait::is_staged) ? 0 : 4);
  return 16 * 64 * copies * side * side;
}

void for_each_block(const Schedule& schedule, const std::function<void(const Block&)>& work) {
  const std::uint64_t least = schedule.first_block_size.value_or(schedule.block_size);
  std::uint64_t blocks = 0;
  for (const Runs& runs : schedule.runs) blocks += (runs.count + least - 1) / least;
  if (blocks == 0) return;
  Dealer dealer(schedule);
  parallel_for(
      std::min<std::uint64_t>(blocks, schedule.threads), schedule.threads,
      [&](std::uint64_t) { dealer.guard([&] { dealer.work_through(work); }); },
      [&] {
        if (schedule.tick) dealer.guard(schedule.tick);
      },
      kernel_stack(schedule.cell(schedule.cells.empty() ? 0 : schedule.cells[0])));
}

}  // namespace klarm
