// The host's view of a kernel's memory (kernels/launch.hpp): tiles of runs, word by word.
#pragma once

#include <cstring>

#include "host/backend/backend.hpp"
#include "host/specialise/describe.hpp"

namespace klarm {

// Scalar is the kernel's floating type. Its integers are as wide, and hold 32 bits.
template <class Scalar>
class RunMemory {
 public:
  // `lanes` is a power of 2.
  static RunMemory of_cpu(void* memory, int words, int lanes) {
    return {memory, words, lanes, lanes - 1};
  }
  static RunMemory of_gpu(void* memory, int stride) { return {memory, 0, stride, ~0}; }

  [[nodiscard]] int whole(int slot, int word) const { return whole(column(slot), word); }

  void copy_run(int from, int to) {
    const Scalar* source = column(from);
    Scalar* target = column(to);
    for (int word = 0; word < words_; ++word)
      std::memcpy(target + word * tile_, source + word * tile_, sizeof(Scalar));
  }

  // The records of the run in `slot`, into `row` of `out`.
  void read(int slot, const Point& point, const MemoryMap& map, Outcomes& out, int row) const {
    namespace word = kernel::word;
    const Scalar* run = column(slot);
    out.onset(row) = whole(run, word::onset);
    out.faulty_steps(row) = whole(run, word::faulty_steps);
    out.broken(row) = whole(run, word::broken);
    const int sums = point.run.metrics.sums_per_filter();
    int column = 0;
    for (int at : map.sum_words) {
      for (int i = 0; i < sums; ++i, at += word::per_sum) {
        out.sums(row, column++) = double{run[at * tile_]} + double{run[(at + 1) * tile_]};
      }
    }
    column = 0;
    for (int f = 0; f < std::ssize(point.filters); ++f) {
      const int at = map.count_words[f];
      out.exceeded(row, f) = whole(run, at + word::exceeded);
      for (int i = 0;
           i < word::per_gate * std::ssize(point.filters[f].gates) && out.gate_counts.cols() > 0;
           ++i)
        out.gate_counts(row, column++) = whole(run, at + word::first_gate + i);
    }
    for (int i = 0; i < out.series.cols(); ++i)
      out.series(row, i) = run[(map.series_word + i) * tile_];
    int watch = 0;
    for (int d = 0; d < std::ssize(point.detectors); ++d) {
      out.witness(row, d) = run[(map.detector_words[d] + word::witness) * tile_];
      out.accept(row, d) = whole(run, map.detector_words[d] + word::accept);
      int at = map.detector_words[d] + word::first_threshold;
      for (std::size_t t = 0; t < point.detectors[d].levels.size();
           ++t, ++watch, at += word::per_threshold) {
        out.alarm(row, watch) = whole(run, at + word::alarm);
        out.named(row, watch) = whole(run, at + word::named);
        if (out.quiet_alarms.cols() == 0) continue;
        out.quiet_alarms(row, watch) = whole(run, at + word::quiet_alarms);
        out.faulty_alarms(row, watch) = whole(run, at + word::faulty_alarms);
      }
    }
  }

  // Of the runs of subset simulation, whose words begin at `first`.
  void read_peaks(int first, Peaks& out) const {
    namespace word = kernel::word;
    for (int slot = 0; slot < out.peaks.rows(); ++slot) {
      const Scalar* run = column(slot);
      for (int i = 0; i < word::peaks; ++i)
        out.peaks(slot, i) = run[(first + word::own_peaks + i) * tile_];
      out.kept(slot) = whole(run, first + word::moves_kept);
      out.failed(slot) = whole(run, first + word::moves_failed);
    }
  }

 private:
  RunMemory(void* memory, int words, int tile, int lane_mask)
      : memory_(static_cast<Scalar*>(memory)), words_(words), tile_(tile), lane_mask_(lane_mask) {}
  [[nodiscard]] Scalar* column(int slot) const {
    const std::ptrdiff_t lane = slot & lane_mask_;
    return memory_ + (slot - lane) * words_ + lane;
  }

  [[nodiscard]] int whole(const Scalar* run, int word) const {
    std::conditional_t<sizeof(Scalar) == 4, std::int32_t, std::int64_t> value = 0;
    std::memcpy(&value, run + word * tile_, sizeof value);
    return static_cast<int>(value);
  }

  Scalar* memory_;
  std::ptrdiff_t words_, tile_, lane_mask_;
};

}  // namespace klarm
