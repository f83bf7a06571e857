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
  explicit Slot(int index) : cell(index) {}

  int cell;
  std::mutex mutex;
  std::optional<Prepared> prepared;
};

int most_batch_runs(const Schedule& schedule) {
  return schedule.batch_runs.value_or(schedule.block_size);
}

int first_batch_runs(const Schedule& schedule) {
  return schedule.first_batch_runs.value_or(most_batch_runs(schedule));
}

class Dealer {
 public:
  explicit Dealer(const Schedule& schedule)
      : schedule_(schedule), batch_runs_(first_batch_runs(schedule)) {}

  void work_through(const std::function<void(std::span<const Block>)>& work) {
    constexpr double quick = 0.1;  // seconds
    for (std::vector<Hand> hands = deal(); !hands.empty(); hands = deal()) {
      std::vector<Block> batch;
      int runs = 0;
      for (const auto& [index, own, slot] : hands) {
        const Prepared& prepared = prepare(*slot);
        const auto count = static_cast<int>(own.count);
        batch.push_back({index, prepared.cell, own.first, count, prepared.simulators});
        runs += count;
      }
      const Stopwatch stopwatch;
      work(batch);
      if (stopwatch.seconds() < quick) grow_after(runs, *hands.back().slot);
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

  // Returns the next batch, which is empty when there is none.
  std::vector<Hand> deal() {
    constexpr std::uint64_t boundary = std::uint64_t{1} << 32;
    const std::lock_guard lock(mutex_);
    if (has_failed_ || (slot_ && stopwatch_.seconds() > schedule_.seconds)) return {};
    const std::vector<Runs>& all = schedule_.runs;
    const int grain = schedule_.grain.value_or(schedule_.block_size);
    std::vector<Hand> hands;
    for (int runs = 0; runs < batch_runs_ && std::ssize(hands) < schedule_.batch_blocks;) {
      while (index_ < std::ssize(all) && dealt_ == all[index_].count) {
        ++index_;
        dealt_ = 0;
      }
      if (index_ == std::ssize(all)) break;
      turn_to(schedule_.cells.empty() ? index_ : schedule_.cells[index_]);
      const std::uint64_t room =
          std::min(schedule_.block_size, (batch_runs_ - runs + grain - 1) / grain * grain);
      const std::uint64_t first = all[index_].first + dealt_;
      const std::uint64_t count =
          std::min({room, all[index_].count - dealt_, boundary - first % boundary});
      hands.push_back({index_, {first, count}, slot_});
      dealt_ += count;
      runs += static_cast<int>(count);
    }
    return hands;
  }

  // The next cell's runs may take far longer, so batches of one cell start small again.
  void turn_to(int cell) {
    if (slot_ && slot_->cell == cell) return;
    slot_ = std::make_shared<Slot>(cell);
    if (schedule_.batch_blocks == 1) batch_runs_ = first_batch_runs(schedule_);
  }

  void grow_after(int quick_runs, const Slot& last_cell) {
    const std::lock_guard lock(mutex_);
    if (quick_runs >= batch_runs_ && (schedule_.batch_blocks > 1 || &last_cell == slot_.get()))
      batch_runs_ = std::min(most_batch_runs(schedule_), 4 * batch_runs_);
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
  int batch_runs_;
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

void for_each_batch(const Schedule& schedule,
                    const std::function<void(std::span<const Block>)>& work) {
  const std::uint64_t least = first_batch_runs(schedule);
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

std::vector<CellRuns> runs_on(std::size_t backend, std::span<const Block> batch) {
  std::vector<CellRuns> runs;
  for (const Block& block : batch)
    runs.push_back({block.simulators[backend].get(), block.first, block.count});
  return runs;
}

}  // namespace klarm
