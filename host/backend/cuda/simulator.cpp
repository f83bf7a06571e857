#include "host/backend/cuda/simulator.hpp"

#include <algorithm>
#include <atomic>
#include <span>

#include "host/backend/run_memory.hpp"
#include "host/support/stopwatch.hpp"

namespace klarm::cuda {
namespace {

constexpr int warp = 32;
constexpr double launch_seconds = 0.05;  // a display's watchdog allows 2 s or more

std::atomic<std::uint64_t> cells_prepared = 0;

// The copy of `list` that has been uploaded to `buffer`.
template <class T>
DeviceList<T> copy_in(const Buffer& buffer, const std::vector<T>& list) {
  return {buffer.as<T>(), static_cast<int>(list.size())};
}

class GpuSimulator : public Simulator {
 public:
  GpuSimulator(const Program& program, const Cell& cell)
      : Simulator(cell),
        program_(program),
        data_(program.specialisation->data(cell, program.precision)) {
    if (program.specialisation->path() == Path::staged)
      stages_.emplace(cell, program.precision, data_.memory.staged);
    namespace word = kernel::word;
    for (const Watch& watch : watches_of(cell.point())) {
      const int at = data_.memory.detector_words[watch.detector];
      watches_.push_back({at + word::first_threshold + watch.threshold * word::per_threshold,
                          at + word::accept,
                          data_.memory.count_words[watch.filter] + word::exceeded});
    }
    for (const Pair& pair : cell.point().pairs)
      pairs_.push_back({watches_[pair.later], watches_[pair.earlier]});
    for (const GateSet& set : gate_sets_of(cell.point()))
      gates_.push_back(
          {data_.memory.count_words[set.filter] + word::first_gate, set.first, set.count});
  }

  // Only verify, the pilot and series ask for this, and only here do records of runs cross the bus.
  void simulate(std::uint64_t first, Outcomes& out, Monitor& monitor) const override {
    with_retries(out.runs(), [&](Queue& queue, int capacity) {
      for_batches(queue, first, out.runs(), capacity, monitor,
                  [&](const Records& records, int offset, int count) {
                    if (cell().run().metrics.stops_early())
                      sort_by_run(records, count, data_.memory.record_words);
                    Bytes copy(std::size_t{1} * data_.memory.record_words * records.stride *
                               bytes_of(program_.precision));
                    queue.stream.download(copy.data(), records.memory, copy.size());
                    std::vector<Placed> runs(count);
                    for (int slot = 0; slot < count; ++slot) runs[slot] = {slot, offset + slot};
                    const auto read = [&](const auto& memory) {
                      memory.read(runs, cell().point(), data_.memory, out);
                    };
                    records.is_double ? read(RunMemory<double>::of_gpu(copy.data(), records.stride))
                                      : read(RunMemory<float>::of_gpu(copy.data(), records.stride));
                  });
    });
  }

  [[nodiscard]] Tally tally(std::uint64_t first, int runs, Monitor& monitor) const override {
    if (cell().run().job == Job::series) return Simulator::tally(first, runs, monitor);
    const int sums =
        static_cast<int>(cell().point().filters.size()) * cell().run().metrics.sums_per_filter();
    Tally tally;
    std::vector<double> totals;
    with_retries(runs, [&](Queue& queue, int capacity) {
      tally = {};
      tally.sums.resize(sums);
      totals.assign(std::size_t{2} * sums * ((runs - 1) / block_runs + 1), 0);
      queue.totals.upload(totals.data(), sizeof(double) * totals.size(), queue.stream);
      for_batches(queue, first, runs, capacity, monitor,
                  [&](const Records& records, int offset, int count) {
                    const Reduction reduction{tally_rules(cell()),
                                              first,
                                              count,
                                              sums,
                                              copy_in(queue.watches, watches_),
                                              copy_in(queue.pairs, pairs_),
                                              copy_in(queue.gates, gates_)};
                    add_counts(records, reduction, tally);
                    if (sums > 0) add_sums(records, reduction, offset, queue.totals.as<double>());
                  });
      queue.stream.download(totals.data(), queue.totals.as<double>(),
                            sizeof(double) * totals.size());
    });
    for (std::size_t i = 0; i < totals.size(); i += 2) {
      RealMoments& moments = tally.sums[i / 2 % sums];
      moments.sum.add(totals[i]), moments.squares.add(totals[i + 1]);
    }
    return tally;
  }

  void populate(std::uint64_t first, int count,
                const std::function<void(const Population&)>& work) const override {
    namespace word = kernel::word;
    with_retries(count, [&](Queue& queue, int room) {
      const int capacity = std::min(count, std::max(room / group_runs, 1) * group_runs);
      kernel::Launch launch = reserve(queue, capacity);
      launch.first_step = 1, launch.last_step = cell().run().horizon;
      const std::size_t word_bytes = std::size_t{1} * launch.stride * bytes_of(program_.precision);
      Bytes copy(word::normals * word_bytes);
      const auto climb = [&](const kernel::Rung& rung, Peaks& out) {
        launch.rung = rung;
        if (rung.moves == 0) {
          launch.rung.parents = static_cast<const int*>(
              queue.indices.upload(rung.parents, sizeof(int) * launch.count, queue.stream));
        }
        start_steps(launch, queue);
        if (rung.moves == 0) return;
        queue.stream.download(copy.data(),
                              queue.memory.as<char>() + data_.memory.climb_word * word_bytes,
                              copy.size());
        program_.precision == Precision::twice
            ? RunMemory<double>::of_gpu(copy.data(), launch.stride).read_peaks(0, out)
            : RunMemory<float>::of_gpu(copy.data(), launch.stride).read_peaks(0, out);
      };
      for (int offset = 0; offset < count; offset += capacity) {
        launch.first_run = first + offset, launch.count = std::min(capacity, count - offset);
        work({offset, launch.count, climb});
      }
    });
  }

 private:
  static Histogram binned(const Records& records, const Reduction& reduction, WatchPlace place,
                          Binned what) {
    Histogram histogram;
    for (const auto& [bin, count] : count_bins(records, reduction, place, what))
      histogram.add(bin, count);
    return histogram;
  }

  void add_counts(const Records& records, const Reduction& reduction, Tally& total) const {
    Tally tally;
    tally.RunCounts::add(count_runs(records, reduction));
    tally.watches = tally_watches(records, reduction);
    tally.pairs = tally_pairs(records, reduction);
    tally.gates = tally_gates(records, reduction);
    for (const WatchPlace place : watches_) {
      if (reduction.rules.bins_steps)
        tally.alarm_steps.push_back(binned(records, reduction, place, Binned::step));
      if (reduction.rules.bins_delays)
        tally.delays.push_back(binned(records, reduction, place, Binned::delay));
    }
    total.add(tally);
  }

  [[nodiscard]] const LoadedKernel& kernel_for(const Queue& queue) const {
    return program_.by_architecture.at(queue.device.architecture);
  }
  [[nodiscard]] int words(const Queue& queue) const {
    return data_.memory.state_word + kernel_for(queue).state_words;
  }

  // attempt(queue, the runs in a batch), again with half the batch for as long as memory runs out.
  void with_retries(int runs, const std::function<void(Queue&, int)>& attempt) const {
    program_.gpus->with_queue([&](Queue& queue) {
      const std::size_t run_bytes =
          (words(queue) + data_.launch.matrix_words) * bytes_of(program_.precision) +
          2 * sizeof(int);
      for (;;) {
        const auto capacity =
            static_cast<int>(std::clamp<std::size_t>(queue.batch_bytes / run_bytes, 1, runs));
        try {
          load_cell(queue);
          return attempt(queue, capacity);
        } catch (const OutOfMemory&) {
          if (capacity == 1) throw;
          queue.release_batch();
          queue.batch_bytes = capacity / 2 * run_bytes;
        }
      }
    });
  }

  void load_cell(Queue& queue) const {
    if (stages_ && !queue.blas) queue.blas.emplace(program_.blas.value(), queue.stream);
    if (queue.cell_number == number_) return;
    queue.cell_number = 0;
    const auto upload = [&](Buffer& buffer, const auto& list) {
      buffer.upload(list.data(), std::span(list).size_bytes(), queue.stream);
    };
    upload(queue.params, data_.params);
    upload(queue.table, data_.table);
    upload(queue.watches, watches_);
    upload(queue.pairs, pairs_);
    upload(queue.gates, gates_);
    if (stages_) upload(queue.operands, stages_->operands());
    queue.cell_number = number_;
  }

  // A launch with memory for so many runs.
  kernel::Launch reserve(Queue& queue, int capacity) const {
    kernel::Launch launch = data_.launch;
    const std::size_t width = bytes_of(program_.precision);
    launch.params = queue.params.as<char>(), launch.table = queue.table.as<char>();
    launch.words = words(queue), launch.stride = (capacity + warp - 1) / warp * warp;
    launch.memory = queue.memory.reserve(width * launch.words * launch.stride);
    launch.matrices = queue.matrices.reserve(width * launch.matrix_words * capacity);
    queue.indices.reserve(2 * sizeof(int) * launch.stride);
    return launch;
  }

  // Simulates each batch to its end, and then calls finish(its records, its first run less `first`,
  // its runs).
  void for_batches(Queue& queue, std::uint64_t first, int runs, int capacity, Monitor& monitor,
                   const std::function<void(const Records&, int, int)>& finish) const {
    kernel::Launch launch = reserve(queue, capacity);
    const Records records{launch.memory,           launch.matrices,
                          launch.stride,           launch.words,
                          launch.matrix_words,     program_.precision == Precision::twice,
                          queue.indices.as<int>(), &queue.stream,
                          &queue.scratch};

    std::int64_t longest = 1;  // a step of a large model can be slow, so time one first
    const auto advance = [&] {
      const Stopwatch stopwatch;
      start_steps(launch, queue);
      queue.stream.wait();
      const double steps = launch.last_step - launch.first_step + 1;
      longest =
          static_cast<std::int64_t>(std::min(1e9, steps * launch_seconds / stopwatch.seconds()));
    };
    const auto retire = [&] {
      launch.count = launch.last_step == cell().run().horizon ? 0 : compact(records, launch.count);
    };
    for (int offset = 0; offset < runs; offset += capacity, longest = 1) {
      const int count = launch.count = std::min(capacity, runs - offset);
      launch.first_run = first + offset;
      run_batch(launch, {[&] { return longest; }, advance, retire}, monitor);
      finish(records, offset, count);
    }
  }

  void start_steps(const kernel::Launch& arguments, const Queue& queue) const {
    const LoadedKernel& loaded = kernel_for(queue);
    if (stages_) return stages_->advance(arguments, loaded.stages, queue);
    launch(loaded.advance, (arguments.count - 1) / kernel::block_threads + 1,
           {&arguments, data_.params.data(), &arguments.params, &arguments.table}, queue.stream);
  }

  const Program& program_;
  KernelData data_;
  std::optional<Stages> stages_;
  std::vector<WatchPlace> watches_;
  std::vector<PairPlace> pairs_;
  std::vector<GatePlace> gates_;
  std::uint64_t number_ = ++cells_prepared;
};

}  // namespace

std::unique_ptr<Simulator> make_simulator(const Program& program, const Cell& cell) {
  return std::make_unique<GpuSimulator>(program, cell);
}

}  // namespace klarm::cuda
