#include "host/backend/reference/trial.hpp"

#include <algorithm>

namespace klarm::reference {
namespace {

bool is_waiting(const Trial::Watcher& watcher) {
  return std::ranges::count(watcher.first_alarm, never) > 0;
}

}  // namespace

Trial::Trial(const Cell& cell, std::uint64_t run) : point_(cell.point()), world_(cell, run) {
  for (const Filter& filter : point_.filters) {
    estimators_.push_back(
        make_estimator(filter, (point_.truth.x0 - filter.model.x0) + world_.initial_deviation()));
  }
  for (const Detector& detector : point_.detectors) {
    Watcher& watcher = watchers_.emplace_back(Watcher{make_statistic(detector)});
    watcher.is_alarming.assign(detector.thresholds.size(), false);
    watcher.first_alarm.assign(detector.thresholds.size(), never);
  }
}

void Trial::step() {
  world_.step(++k_);
  for (const auto& estimator : estimators_) estimator->step(world_.now());
  for (std::size_t d = 0; d < watchers_.size(); ++d) watch(point_.detectors[d], watchers_[d]);
}

void Trial::watch(const Detector& detector, Watcher& w) const {
  w.was_waiting = is_waiting(w);
  w.statistic = w.next(estimators_[detector.filter]->innovation());
  w.recent.push_back(w.statistic);
  if (std::ssize(w.recent) > detector.persistence) w.recent.pop_front();
  w.score = k_ < detector.persistence ? -HUGE_VAL : std::ranges::min(w.recent);
  for (std::size_t t = 0; t < detector.thresholds.size(); ++t) {
    w.is_alarming[t] = k_ >= detector.start && w.score >= detector.thresholds[t];
    if (w.is_alarming[t]) w.first_alarm[t] = std::min(w.first_alarm[t], k_);
  }
}

bool Trial::all_alarmed() const { return std::ranges::none_of(watchers_, is_waiting); }

}  // namespace klarm::reference
