// The notes under a page's grids, and the entries that point to them.
#pragma once

#include "host/output/page.hpp"
#include "host/results/results.hpp"

namespace klarm {

class Notes {
 public:
  // Returns its letter.
  std::string mark(const std::string& text);
  [[nodiscard]] Paragraph lines() const;

  // A row's estimate with its interval, and a mark for each flag.
  Entry estimate(const Row& row, bool is_difference = false);

  bool has_best = false, has_ties = false;

 private:
  Names texts_;
};

// With its interval, if it was calibrated.
Entry threshold_entry(const Row& row, double confidence);

}  // namespace klarm
