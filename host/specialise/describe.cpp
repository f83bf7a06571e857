#include "host/specialise/describe.hpp"

#include <utility>

namespace klarm {

std::vector<Matrix> gaps(const Cell& cell, const Filter& filter, Matrix System::*matrix) {
  std::vector<Matrix> result;
  for (const System& truth : cell.scenario().regimes) {
    result.emplace_back(truth.*matrix - filter.model.system.*matrix);
  }
  return result;
}

Description describe(const Cell& cell) {
  namespace word = kernel::word;
  const Point& point = cell.point();
  const RunSettings& run = point.run;
  Description d;
  int next_word = word::first_free;
  const auto reserve = [&](int words) { return std::exchange(next_word, next_word + words); };

  d.parts.push_back(describe_world(cell));
  describe_events(cell, d.parts);
  for (int f = 0; f < std::ssize(point.filters); ++f) {
    d.memory.filter_words.push_back(reserve(word::per_sum * run.metrics.sums_per_filter()));
    d.parts.push_back(describe_filter(cell, f));
    d.parts.back().params.whole("record_word", d.memory.filter_words.back());
  }
  for (const Detector& detector : point.detectors) {
    const int thresholds = static_cast<int>(detector.thresholds.size());
    d.memory.detector_words.push_back(
        reserve(word::first_threshold + word::per_threshold * thresholds));
  }
  const int record_words = next_word;
  for (int i = 0; i < std::ssize(point.detectors); ++i) {
    const Detector& detector = point.detectors[i];
    d.parts.push_back(describe_detector(cell, i));
    Fields& params = d.parts.back().params;
    params.whole("record_word", d.memory.detector_words[i]);
    params.whole("window_word", reserve(static_cast<int>(detector.setting("window", 0))));
    params.whole("persistence_word", reserve(detector.persistence));
  }
  d.memory.state_word = next_word;

  Fields& params = d.parts.emplace_back(Part{Part::Role::run}).params;
  params.constant("counts_alarms", run.metrics.counts_alarms());
  params.constant("stops_early", run.metrics.stops_early());
  params.whole("horizon", run.horizon);
  params.whole("burn_in", run.burn_in);
  params.whole("record_words", record_words);
  return d;
}

}  // namespace klarm
