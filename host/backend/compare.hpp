// Two back ends' outcomes on the same draws, run by run.
#pragma once

#include <cstdint>
#include <string>

#include "host/backend/backend.hpp"

namespace klarm {

struct Agreement {
  std::uint64_t runs = 0;
  std::uint64_t borderline =
      0;                        // differ, but a decision came within the tolerance of its threshold
  std::uint64_t different = 0;  // differ with no such excuse
  double largest_error = 0;     // relative, of the sums and statistics of the runs that agree
  std::uint64_t first_different = UINT64_MAX;  // from 0
  std::string first_difference = {};

  void add(const Agreement& other);
};

// `trusted` excuses borderline runs only if it has margins, as the reference's outcomes do.
Agreement compare(const Point& point, std::uint64_t first_run, const Outcomes& tested,
                  const Outcomes& trusted, double tolerance);

}  // namespace klarm
