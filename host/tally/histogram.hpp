// How often each number of steps came up, in the bins of `bin_of`.
#pragma once

#include <cstdint>
#include <vector>

namespace klarm {

class Histogram {
 public:
  void add(int bin, std::uint64_t count = 1) {
    if (bin >= std::ssize(counts_)) counts_.resize(bin + 1);
    counts_[bin] += count;
  }
  void add(const Histogram& other);

  // By bin: the count up to and including it.
  [[nodiscard]] std::vector<std::uint64_t> cumulative() const;
  // The fewest and the most steps in a bin.
  static std::int64_t first_of(int bin);
  static std::int64_t last_of(int bin) { return first_of(bin + 1) - 1; }

  bool operator==(const Histogram&) const = default;
  static auto& stored(auto& histogram) { return histogram.counts_; }

 private:
  std::vector<std::uint64_t> counts_;  // up to the last that is not 0
};

}  // namespace klarm
