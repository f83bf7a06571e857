// The reference's filters.
#pragma once

#include <array>
#include <functional>

#include "host/backend/reference/track.hpp"

namespace klarm::reference {

// A filter as it stands after the latest step.
struct Estimate {
  Track track;  // of a filter with several, their blend
  Innovation innovation = {};
  double nis = 0;
  double log_density = 0;  // of the step's readings, given the earlier ones
  double log_odds = 0;     // of a mode other than the first, of an anomaly or of a jump
  Vector chances = {};     // of its modes
  std::vector<std::array<int, kernel::word::per_gate>> gate_counts = {};
  double least_margin = INFINITY;  // the nearest that any decision has come to going the other way

  void note_decision(double value, double threshold) {
    least_margin = std::min(least_margin, margin(value, threshold));
  }
};

class Estimator {
 public:
  // `deviation` is x[0] less its mean.
  Estimator(const Cell& cell, int filter, const Vector& deviation);

  void step(const Sample& now) { rule_(now, estimate_); }
  const Estimate* operator->() const { return &estimate_; }

  // What a filter is made from.
  struct Setting {
    const Cell& cell;
    int index;
    const Vector& deviation;

    [[nodiscard]] const Filter& filter() const { return cell.point().filters[index]; }
    [[nodiscard]] Track start(const Model& model) const;
  };
  // One step of a filter, with whatever else it remembers.
  using Rule = std::function<void(const Sample&, Estimate&)>;

 private:
  Estimate estimate_;
  Rule rule_;
};

// In modes.cpp and oracle.cpp. Each may change the estimate to start from.
Estimator::Rule bank_filter(const Estimator::Setting& setting, Estimate& start);
Estimator::Rule imm_filter(const Estimator::Setting& setting, Estimate& start);
Estimator::Rule gpb_filter(const Estimator::Setting& setting, Estimate& start);
Estimator::Rule oracle_filter(const Estimator::Setting& setting, Estimate& start);

}  // namespace klarm::reference
