// A back end simulates runs and reports what happened in each. Everything else is common to all.
#pragma once

#include <memory>
#include <string>

#include "host/plan/plan.hpp"
#include "host/specialise/precision.hpp"
#include "host/support/parallel.hpp"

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
    return broken(run) != 0 || !(sums.row(run).abs() < 1e150).all();
  }
};

int count_watches(const Point& point);

// Ready to run one cell. Several threads may use it at once.
class Simulator {
 public:
  virtual ~Simulator() = default;

  // Fills `out`, which has its size, with the runs from `first` on. They count from 0, and do not
  // straddle a multiple of 2^32.
  virtual void simulate(std::uint64_t first, Outcomes& out, Monitor& monitor) const = 0;
};

class Backend {
 public:
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::string name() const = 0;
  [[nodiscard]] virtual std::string device() const = 0;
  [[nodiscard]] virtual Precision precision() const = 0;
  [[nodiscard]] virtual std::unique_ptr<Simulator> prepare(const Cell& cell) const = 0;
};

}  // namespace klarm
