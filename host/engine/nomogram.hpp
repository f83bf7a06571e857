// The bounds for `count` independent channels with equal excess and shift, with no simulation.
#pragma once

#include "host/support/sheet.hpp"

namespace klarm {

struct NomogramRequest {
  std::vector<int> counts = {1};
  std::vector<double> excesses = {0}, shifts = {0};
  std::vector<double> levels;  // of alpha, or with `bounds_alpha` of beta
  bool bounds_alpha = false;
};

// A record for every combination. Throws InputError.
Sheet nomogram(const NomogramRequest& request);

}  // namespace klarm
