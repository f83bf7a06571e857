#include "host/tally/outcomes.hpp"

namespace klarm {

int count_watches(const Point& point) {
  std::size_t watches = 0;
  for (const Detector& detector : point.detectors) watches += detector.thresholds.size();
  return static_cast<int>(watches);
}

void Outcomes::resize(const Point& point, int runs) {
  const int watches = count_watches(point);
  const int counted = point.run.metrics.counts_alarms() ? watches : 0;
  onset.resize(runs), faulty_steps.resize(runs), broken.resize(runs);
  alarm.resize(runs, watches), quiet_alarms.resize(runs, counted),
      faulty_alarms.resize(runs, counted);
  witness.resize(runs, std::ssize(point.detectors));
  sums.resize(runs, std::ssize(point.filters) * point.run.metrics.sums_per_filter());
}

}  // namespace klarm
