// The passes over a campaign's runs. They go through the ledger, so what it has is not redone.
#pragma once

#include <mutex>

#include "host/engine/workshop.hpp"

namespace klarm {

// Runs have turned non-finite in single precision, which klarm itself had chosen.
struct BrokeDownInSingle : std::exception {
  std::string note;
};

class Session : public Workshop {
 public:
  // Settles the precision, unless the ledger has it. The back end then starts only if it is needed.
  // After a `breakdown` it drops the ledger's runs and works in double precision.
  Session(const Campaign& campaign, const Options& options,
          const BrokeDownInSingle* breakdown = nullptr);

  [[nodiscard]] Ledger& ledger() { return ledger_; }
  [[nodiscard]] Shard shard() const {
    return options().keeper != nullptr ? options().keeper->shard() : Shard();
  }
  [[nodiscard]] Precision precision() const { return arithmetic_.precision; }
  // With the steps and `seconds` up to now.
  [[nodiscard]] RunInfo info() const;
  // Of all sittings, without compiling.
  [[nodiscard]] double seconds() const {
    return before_.seconds + stopwatch_.seconds() - compile_seconds();
  }
  // The runs that keep all threads of all ranks busy with one block each.
  [[nodiscard]] std::uint64_t width() const;
  // Returns the runs of each of so many cells that it takes to fill the GPUs of all ranks, in whole
  // blocks and over all shards. On a CPU it is one block. This starts the back end.
  [[nodiscard]] std::uint64_t runs_to_fill_gpus(std::size_t cells);

  // If this is set, `tally` throws BrokeDownInSingle where klarm is free to change the precision.
  bool stops_at_breakdown = false;

  // One pass: a tally for each task.
  std::vector<Tally> tally(Bench& bench, const std::vector<Task>& tasks);
  // As build_ladder.
  Ladder ladder(Bench& bench, const Cell& cell, double top, double chance);
  // Of this stage, once what it led to is in the ledger.
  void forget_scratch();

  // Brings the ledger up to date.
  void note_effort();
  void save(bool is_last);
  Keeper::SoFar so_far = [] { return std::nullopt; };

 private:
  // The accounts of the pass that is under way.
  struct Pass {
    Names names;
    std::vector<Account> accounts;
  };

  void tick() override;
  [[nodiscard]] Effort effort() const;
  // Returns the threads of all ranks that use a back end like this one.
  [[nodiscard]] std::uint64_t workers(const Backend& own) const;
  std::string scratch_name(const Bench& bench, const std::string& work);
  void carry_out(Bench& bench, const std::vector<Task>& tasks, const std::vector<Piece>& pieces);
  void write_pass();
  void stop_at_breakdown(const Task& task, const Tally& tally) const;

  Stopwatch stopwatch_;
  Ledger own_ledger_;
  Ledger& ledger_;
  Effort before_;
  Arithmetic arithmetic_;
  double simulating_seconds_ = 0;
  std::atomic<std::uint64_t> steps_ = 0;
  std::mutex mutex_;
  Pass pass_;
};

// Returns work(nullptr). If its runs break down in single precision, this calls it again with the
// breakdown, which it passes to its Session.
template <class Work>
auto in_precision_that_holds(const Work& work) {
  try {
    return work(nullptr);
  } catch (const BrokeDownInSingle& breakdown) {
    return work(&breakdown);
  }
}

}  // namespace klarm
