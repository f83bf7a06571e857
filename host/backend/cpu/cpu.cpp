#include "host/backend/cpu/cpu.hpp"

#include <algorithm>
#include <array>

#include "host/backend/run_memory.hpp"

namespace klarm {
namespace {

using Advance = void (*)(const kernel::Launch*);

struct alignas(64) CacheLine {
  std::array<char, 64> bytes;
};

constexpr std::size_t batch_bytes = std::size_t{8} << 20;
constexpr int cached_batch = 256;  // runs whose records stay in the nearest caches

template <class Scalar>
class CpuSimulator : public Simulator {
 public:
  CpuSimulator(Cell cell, KernelData data, const LoadedCode& code, int lanes)
      : cell_(std::move(cell)),
        data_(std::move(data)),
        advance_(reinterpret_cast<Advance>(code.symbol("klarm_advance"))),
        lanes_(lanes) {
    data_.launch.params = data_.params.data();
    data_.launch.table = data_.table.data();
    data_.launch.words =
        data_.memory.state_word + *static_cast<const int*>(code.symbol("klarm_state_words"));
  }

  void simulate(std::uint64_t first, Outcomes& out, Monitor& monitor) const override {
    // Runs that end early come in large batches, so that the few long ones still fill their packs.
    const std::size_t pack_bytes = sizeof(Scalar) * lanes_ * data_.launch.words;
    const int wanted =
        cell_.run().metrics.stops_early() ? out.runs() : std::min(out.runs(), cached_batch);
    const std::size_t packs =
        std::clamp<std::size_t>(batch_bytes / pack_bytes, 1, (wanted + lanes_ - 1) / lanes_);
    thread_local std::vector<CacheLine> memory;
    memory.resize(std::max(memory.size(), packs * pack_bytes / sizeof(CacheLine) + 1));

    const int batch = static_cast<int>(packs) * lanes_;
    for (int row = 0; row < out.runs(); row += batch) {
      kernel::Launch launch = data_.launch;
      launch.memory = memory.data();
      launch.first_run = first + row;
      launch.count = std::min(batch, out.runs() - row);
      run_batch(launch, first, out, monitor);
    }
  }

 private:
  void run_batch(kernel::Launch& launch, std::uint64_t first, Outcomes& out,
                 Monitor& monitor) const {
    const RunSettings& run = cell_.run();
    const int n = cell_.point().n();
    std::int64_t span = run.metrics.stops_early() ? 2 * kernel::octet_steps : run.horizon;
    for (launch.last_step = 0; launch.count > 0;) {
      // Short enough for the progress bar and Ctrl-C.
      const std::int64_t longest = (1 << 22) / (std::max(launch.count, lanes_) * (1 + n * n / 16));
      span = std::min(span, (longest / kernel::octet_steps + 1) * kernel::octet_steps);
      launch.first_step = launch.last_step + 1;
      launch.last_step =
          static_cast<int>(std::min<std::int64_t>(run.horizon, launch.last_step + span));
      advance_(&launch);

      const int before = launch.count;
      if (run.metrics.stops_early() || launch.last_step == run.horizon) retire(launch, first, out);
      const int ended = before - launch.count;
      const double steps = launch.last_step - launch.first_step + 1;
      const double left = run.horizon - launch.last_step;
      monitor.advance(run.until_alarm ? ended : (before * steps + ended * left) / run.horizon,
                      before * steps);
      // A run that ends wastes its lane for the rest of the span; a launch costs a pass over
      // memory.
      if (ended * 16 < before) span *= 2;
      if (ended * 4 > before && span >= 4 * kernel::octet_steps)
        span = span / (2 * kernel::octet_steps) * kernel::octet_steps;
    }
  }

  // Reads the records of the runs that are over, and fills their slots from the end.
  void retire(kernel::Launch& launch, std::uint64_t first, Outcomes& out) const {
    RunMemory<Scalar> memory(launch.memory, launch.words, lanes_);
    const bool is_last = launch.last_step == cell_.run().horizon;
    for (int slot = launch.count - 1; slot >= 0; --slot) {
      if (!is_last && memory.whole(slot, kernel::word::unfinished) != 0) continue;
      const std::uint32_t row = static_cast<std::uint32_t>(memory.whole(slot, kernel::word::run)) -
                                static_cast<std::uint32_t>(first);
      memory.read(slot, cell_.point(), data_.memory, out, static_cast<int>(row));
      if (slot < --launch.count) memory.copy_run(launch.count, slot);
    }
  }

  Cell cell_;
  KernelData data_;
  Advance advance_;
  int lanes_;
};

}  // namespace

CpuBackend::CpuBackend(std::shared_ptr<const Specialisation> kernel, Precision precision,
                       const Toolchain& toolchain, const KernelCache& cache)
    : kernel_(std::move(kernel)),
      precision_(precision),
      instruction_set_(toolchain.instruction_set),
      code_(kernel_->source(precision, instruction_set_.vector_bytes), toolchain, cache) {}

std::string CpuBackend::device() const { return processor_name() + ", " + instruction_set_.name; }

std::unique_ptr<Simulator> CpuBackend::prepare(const Cell& cell) const {
  const int lanes = std::max(1, instruction_set_.vector_bytes / bytes_of(precision_));
  KernelData data = kernel_->data(cell, precision_);
  if (precision_ == Precision::single)
    return std::make_unique<CpuSimulator<float>>(cell, std::move(data), code_, lanes);
  return std::make_unique<CpuSimulator<double>>(cell, std::move(data), code_, lanes);
}

}  // namespace klarm
