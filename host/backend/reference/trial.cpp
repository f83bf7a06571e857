#include "host/backend/reference/trial.hpp"

#include <algorithm>

namespace klarm::reference {
using kernel::silent;

Trial::Trial(const Cell& cell, Draws draws) : point_(cell.point()), world_(cell, draws) {
  for (int f = 0; f < std::ssize(point_.filters); ++f)
    estimators_.emplace_back(cell, f, world_.initial_deviation());
  for (const Detector& detector : point_.detectors) {
    Watcher& watcher = watchers_.emplace_back();
    if (detector.members.empty())
      watcher.next = make_detector(point_, detector, estimators_[detector.filter]);
    watcher.is_alarming.assign(detector.levels.size(), false);
    watcher.first_alarm.assign(detector.levels.size(), never);
    watcher.named.assign(detector.levels.size(), 0);
  }
}

void Trial::step() {
  world_.step(++k_);
  for (Estimator& estimator : estimators_) estimator.step(world_.now());
  for (std::size_t d = 0; d < watchers_.size(); ++d) watch(point_.detectors[d], watchers_[d]);
}

// For `any`: over the members that could alarm at this step.
Statistic Trial::gather(const Detector& detector) const {
  Statistic largest{silent};
  for (const int index : detector.members) {
    const Detector& member = point_.detectors[index];
    const Watcher& w = watchers_[index];
    largest.margin = std::min(largest.margin, w.least_margin);
    if (k_ < member.start || w.score == silent) continue;
    const double ratio = member.threshold_at(w.score) / member.threshold_at(member.own_level);
    if (std::isnan(ratio) || ratio > largest.value) largest.value = ratio;
    if (member.can_end) largest.margin = std::min(largest.margin, margin(ratio, 1));
  }
  return largest;
}

std::optional<Statistic> Trial::feed(const Detector& detector, Watcher& w) const {
  const Estimator& filter = estimators_[detector.filter];
  Statistic s{silent};
  if (!detector.members.empty()) {
    s = gather(detector);
    w.is_read = s.value != silent;
  } else {
    w.is_read = !within(world_.now().read, detector.hypothesis.channels).empty();
    if (!w.final_score && (w.is_read || detector.has(trait::runs_through_gaps)))
      s = w.next({world_.now(), filter, filter->innovation, w.is_read});
    s.margin = std::min(w.is_read ? s.margin : INFINITY, filter->least_margin);
  }
  w.least_margin = std::min(w.least_margin, s.margin);
  return w.is_read && !w.final_score ? std::optional(s) : std::nullopt;
}

void Trial::watch(const Detector& detector, Watcher& w) const {
  w.was_waiting = is_waiting(w);
  const std::optional<Statistic> s = feed(detector, w);
  w.score = w.is_read ? w.final_score.value_or(silent) : silent;
  if (s) {
    w.statistic = detector.threshold_at(s->value);
    w.recent.push_back(s->value);
    if (std::ssize(w.recent) > detector.persistence) w.recent.pop_front();
    if (std::ssize(w.recent) == detector.persistence) w.score = std::ranges::min(w.recent);
    if (!(s->value < INFINITY)) w.score = s->value;
  }
  for (std::size_t t = 0; t < detector.levels.size(); ++t) {
    w.is_alarming[t] = k_ >= detector.start && w.score >= detector.levels[t];
    if (s && w.is_alarming[t] && w.first_alarm[t] == never)
      w.first_alarm[t] = k_, w.named[t] = s->named;
  }
  if (!s || !detector.can_end || k_ < detector.start) return;
  if (s->accepts) w.accept = k_;
  if (s->accepts || w.score >= detector.own_level) w.final_score = w.score;
}

// A hazard can still come after "no fault".
bool Trial::is_waiting(const Watcher& watcher) const {
  return std::ranges::count(watcher.first_alarm, never) > 0 &&
         (watcher.accept == 0 || point_.run.metrics.hazard);
}

bool Trial::is_over() const {
  return std::ranges::none_of(watchers_,
                              [&](const Watcher& watcher) { return is_waiting(watcher); });
}

}  // namespace klarm::reference
