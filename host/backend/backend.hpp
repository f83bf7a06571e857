// A back end simulates runs, and reports what happened in each or their tally.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "host/specialise/precision.hpp"
#include "host/support/parallel.hpp"
#include "host/tally/tally.hpp"

namespace klarm {

// A row for each run of a Population.
struct Peaks {
  explicit Peaks(int runs) : peaks(runs, kernel::word::peaks), kept(runs), failed(runs) {}

  Eigen::ArrayXXd peaks;        // of its statistic, as in kernels/launch.hpp
  Eigen::ArrayXi kept, failed;  // of the latest moves; a failed one was not finite
};

// Some runs with their stored draws. It takes them through a rung, and after moves reads their
// peaks.
struct Population {
  int offset, runs;  // among those that were asked for
  std::function<void(const kernel::Rung&, Peaks&)> climb;
};

// Ready to run one cell. Several threads may use it at once. Runs count from 0, and those of one
// call do not straddle a multiple of 2^32.
class Simulator {
 public:
  explicit Simulator(Cell cell) : cell_(std::move(cell)) {}
  virtual ~Simulator() = default;

  // Fills `out`, which has its size, with the runs from `first` on.
  virtual void simulate(std::uint64_t first, Outcomes& out, Monitor& monitor) const = 0;
  // Of at most Backend::runs_at_once runs, in blocks that begin at `first`.
  [[nodiscard]] virtual Tally tally(std::uint64_t first, int count, Monitor& monitor) const;
  // For a climb: hands over the runs, in as many populations of whole groups as memory calls for.
  // It may hand over the same ones again.
  virtual void populate(std::uint64_t first, int count,
                        const std::function<void(const Population&)>& work) const = 0;

  [[nodiscard]] const Cell& cell() const { return cell_; }

 protected:
  // How a fast back end moves one batch.
  struct Stepper {
    std::function<std::int64_t()> longest_span;  // of steps in one launch, for progress and Ctrl-C
    std::function<void()> advance;               // through the launch's steps
    std::function<void()> retire;                // lowers the launch's count to the unfinished runs
  };
  // Takes the launch's runs from step 1 to their ends.
  void run_batch(kernel::Launch& launch, const Stepper& stepper, Monitor& monitor) const;

 private:
  Cell cell_;
};

class Backend {
 public:
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::string name() const = 0;
  [[nodiscard]] virtual std::string device() const = 0;
  [[nodiscard]] virtual Precision precision() const = 0;
  [[nodiscard]] virtual std::unique_ptr<Simulator> prepare(const Cell& cell) const = 0;

  [[nodiscard]] virtual bool was_compiled() const { return false; }
  // A power of 2, and at least a block.
  [[nodiscard]] virtual int runs_at_once() const { return block_runs; }
  // The threads that keep it busy, where that is not the user's choice.
  [[nodiscard]] virtual std::optional<int> threads() const { return std::nullopt; }
};

}  // namespace klarm
