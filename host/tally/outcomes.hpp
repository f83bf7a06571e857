// What happened in each of some runs.
#pragma once

#include "host/plan/plan.hpp"
#include "host/tally/watch_tally.hpp"

namespace klarm {

// A row for each run. A "watch" is one threshold of one detector, numbered detector by detector.
struct Outcomes {
  Eigen::ArrayXi onset;         // of the earliest fault, or `never`
  Eigen::ArrayXi faulty_steps;  // after the burn-in, if alarms are counted
  Eigen::ArrayXi broken;        // not 0 if a statistic was not finite
  // By watch: the first alarm or `never`, and the alarms after the burn-in without and with a
  // fault.
  Eigen::ArrayXXi alarm, quiet_alarms, faulty_alarms;
  // By detector: its statistic at the last step that mattered. Only for comparing back ends.
  Eigen::ArrayXXd witness;
  // By filter and then in the order of kernels/accuracy.hpp.
  Eigen::ArrayXXd sums;
  // Only the reference fills these: how near any step came to a threshold, as a share of its size,
  // by watch and by filter.
  Eigen::ArrayXXd watch_margin, filter_margin;

  // The values are left undefined.
  void resize(const Point& point, int runs);
  [[nodiscard]] int runs() const { return static_cast<int>(onset.size()); }
  // Its numbers cannot be averaged.
  [[nodiscard]] bool has_failed(int run) const {
    return broken(run) != 0 || !(sums.row(run).abs() < largest_sum).all();
  }
};

int count_watches(const Point& point);

}  // namespace klarm
