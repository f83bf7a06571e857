// One run of the reference, a step at a time.
#pragma once

#include <deque>

#include "host/backend/reference/detectors.hpp"
#include "host/backend/reference/filters.hpp"

namespace klarm::reference {

class Trial {
 public:
  // A detector as it stands after the latest step.
  struct Watcher {
    Statistic next;
    double statistic = 0;
    std::deque<double> recent = {};      // the last `persistence` statistics
    double score = 0;                    // the least of them, which has to reach a threshold
    std::vector<bool> is_alarming = {};  // by threshold
    std::vector<int> first_alarm = {};
    bool was_waiting = true;  // for some threshold's first alarm, when the step began
  };

  // `run` counts from 0.
  Trial(const Cell& cell, std::uint64_t run);

  void step();

  [[nodiscard]] int k() const { return k_; }
  // Every detector has alarmed at each of its thresholds.
  [[nodiscard]] bool all_alarmed() const;
  [[nodiscard]] const World& world() const { return world_; }
  [[nodiscard]] const Estimator& estimator(std::size_t index) const { return *estimators_[index]; }
  [[nodiscard]] const Watcher& watcher(std::size_t index) const { return watchers_[index]; }

 private:
  void watch(const Detector& detector, Watcher& watcher) const;

  const Point& point_;
  World world_;
  std::vector<std::unique_ptr<Estimator>> estimators_;
  std::vector<Watcher> watchers_;
  int k_ = 0;
};

}  // namespace klarm::reference
