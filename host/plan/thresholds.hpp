// What calibration has found at one combination of the parameters.
#pragma once

#include <array>

#include "host/campaign/point.hpp"

namespace klarm {

struct Thresholds {
  struct Found {
    double level = 0, error = 0;
  };
  // A later detector and its target, then an earlier one and its target.
  using Couple = std::array<int, 4>;

  std::map<int, std::vector<Found>> found;  // by detector and target
  std::map<Couple, double> correlations;    // of their errors, where they shared their draws

  // Whether these are one for each of its targets.
  [[nodiscard]] bool fit(const Point& point) const;
  // Gives the detectors that have been calibrated their thresholds and levels, and pairs them.
  void apply(Point& point) const;
};

// The targets that two detectors have in common.
std::vector<Thresholds::Couple> couples_of(const Point& point);

}  // namespace klarm
