#include "host/specialise/describe.hpp"

#include <fmt/format.h>

#include <utility>

namespace klarm {
namespace {

struct Allotment {
  int next = 0;

  int take(int count) { return std::exchange(next, next + count); }
};

StagedMap map_stages(const Cell& cell, Allotment& words) {
  const Structure& structure = *cell.structure;
  const int n = cell.point().n(), m = cell.point().m(), carried = structure.carries_state ? n : 0;
  StagedMap map;
  map.input_word = words.take(std::max(n + 1, structure.regimes * (structure.rank + 1 + carried)));
  map.x_word = words.take(carried);
  map.faulty_word = words.take(1);
  Allotment matrices;
  const auto take_matrix = [&](int entries) {
    return matrices.take((entries + 3) / 4 * 4);
  };  // on 16 bytes
  for (const bool shares_gains : structure.shares_gains) {
    StagedMap::Filter& filter = map.filters.emplace_back();
    filter.error_word = words.take(2 * n), filter.innovation_word = words.take(m),
    filter.nis_word = words.take(1);
    filter.whitened_word = words.take(shares_gains && cell.run().metrics.nees ? n : 0);
    if (!shares_gains)
      filter.P_at = take_matrix(n * n), filter.HP_at = take_matrix(m * n),
      filter.S_at = take_matrix(m * m);
  }
  if (matrices.next > 0) map.scratch_at = take_matrix(n * std::max(n, m));
  map.matrix_words = matrices.next;
  return map;
}

void describe_places(const StagedMap& map, Fields& world) {
  world.whole("input_word", map.input_word);
  world.whole("x_word", map.x_word);
  world.whole("faulty_word", map.faulty_word);
}

void describe_places(const StagedMap& map, int index, Fields& filter) {
  const StagedMap::Filter& own = map.filters[index];
  filter.whole("error_word", own.error_word);
  filter.whole("innovation_word", own.innovation_word);
  filter.whole("nis_word", own.nis_word);
  filter.whole("whitened_word", own.whitened_word);
  filter.whole("P_at", own.P_at);
  filter.whole("HP_at", own.HP_at);
  filter.whole("S_at", own.S_at);
  filter.whole("scratch_at", map.scratch_at);
}

}  // namespace

GpuPath gpu_path(const Plan& plan) {
  // A thread has 255 registers. These limits allow some spilling first, and are estimates.
  constexpr int most_states = 32, most_covariance_entries = 300;
  const Point& point = plan.first_point();
  const int n = point.n();
  Eigen::Index entries = 0;
  for (std::size_t f = 0; f < point.filters.size(); ++f) {
    if (plan.structure().shares_gains[f]) continue;
    entries = std::max(
        entries,
        ((connections(point.filters[f].model).topLeftCorner(n, n).array() != 0).count() + n) / 2);
  }
  if (n <= most_states && entries <= most_covariance_entries) {
    return {Path::whole, fmt::format("On a GPU each thread keeps a run in its registers: the model "
                                     "has no more than {} states, "
                                     "and no run's own covariance more than {} entries.",
                                     most_states, most_covariance_entries)};
  }
  const std::string why =
      n > most_states
          ? fmt::format("{} states are more than the {}", n, most_states)
          : fmt::format("{} entries of P are more than the {}", entries, most_covariance_entries);
  return {Path::staged,
          fmt::format("On a GPU cuBLAS does the products, {}: {} that suit a thread's registers.",
                      entries > 0 ? "in batches with a covariance for each run"
                                  : "each over all runs at once",
                      why)};
}

Description describe(const Cell& cell, Path path) {
  namespace word = kernel::word;
  const Point& point = cell.point();
  const RunSettings& run = point.run;
  Description d;
  Allotment words{word::first_free};
  for (std::size_t f = 0; f < point.filters.size(); ++f) {
    d.memory.filter_words.push_back(words.take(word::per_sum * run.metrics.sums_per_filter()));
  }
  for (const Detector& detector : point.detectors) {
    const int thresholds = static_cast<int>(detector.thresholds.size());
    d.memory.detector_words.push_back(
        words.take(word::first_threshold + word::per_threshold * thresholds));
  }
  d.memory.record_words = words.next;
  if (path == Path::staged) d.memory.staged = map_stages(cell, words);

  d.parts.push_back(describe_world(cell, path));
  if (path == Path::staged) describe_places(d.memory.staged, d.parts.back().params);
  describe_events(cell, d.parts);
  for (int f = 0; f < std::ssize(point.filters); ++f) {
    Fields& params = d.parts.emplace_back(describe_filter(cell, f, path)).params;
    params.whole("record_word", d.memory.filter_words[f]);
    if (path == Path::staged) describe_places(d.memory.staged, f, params);
  }
  for (int i = 0; i < std::ssize(point.detectors); ++i) {
    const Detector& detector = point.detectors[i];
    Fields& params = d.parts.emplace_back(describe_detector(cell, i)).params;
    params.whole("record_word", d.memory.detector_words[i]);
    params.whole("window_word", words.take(static_cast<int>(detector.setting("window", 0))));
    params.whole("persistence_word", words.take(detector.persistence));
  }
  d.memory.state_word = words.next;

  Fields& params = d.parts.emplace_back(Part{Part::Role::run}).params;
  params.constant("counts_alarms", run.metrics.counts_alarms());
  params.constant("stops_early", run.metrics.stops_early());
  params.whole("horizon", run.horizon);
  params.whole("burn_in", run.burn_in);
  params.whole("record_words", d.memory.record_words);
  return d;
}

}  // namespace klarm
