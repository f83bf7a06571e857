// This file implements curve_rows.hpp.
#include "host/results/curve_rows.hpp"

#include <cmath>
#include <utility>

namespace klarm {
namespace {

// Returns the items of a list with these indices. An empty list, which is not kept, stays empty.
template <class T>
std::vector<T> items_at(const std::vector<T>& list, const std::vector<int>& indices) {
  if (list.empty()) return {};
  std::vector<T> items;
  items.reserve(indices.size());
  for (const int index : indices) items.push_back(list[index]);
  return items;
}

// Makes every level of a point a fixed threshold, in ascending order, and keeps only the metrics of
// the curves. The levels one standard error from a calibrated threshold are dropped. Returns the
// number that each remaining operating point had before.
std::vector<int> fix_all_thresholds(const Point& own, Point& point) {
  std::vector<int> kept;
  int first = 0;
  for (std::size_t d = 0; d < point.detectors.size(); ++d) {
    Detector& detector = point.detectors[d];
    const std::vector<double> levels = std::exchange(detector.levels, {});
    const std::vector<double> thresholds = std::exchange(detector.thresholds, {});
    std::map<double, int> by_level;
    for (int i = 0; i < std::ssize(levels); ++i) {
      if (i < std::ssize(thresholds) || i >= std::ssize(own.detectors[d].levels))
        by_level.emplace(levels[i], i);
    }
    for (const auto& [level, i] : by_level) {
      detector.levels.push_back(level);
      detector.thresholds.push_back(i < std::ssize(thresholds) ? thresholds[i]
                                                               : detector.threshold_at(level));
      kept.push_back(first + i);
    }
    detector.goal.reset();
    first += static_cast<int>(levels.size());
  }
  point.pairs.clear();
  RunSettings& run = point.run;
  run.is_rare = false;
  run.metrics = {};
  run.metrics.set(run.until_alarm ? Metric::arl : Metric::false_alarm);
  for (const Metric metric : {Metric::miss, Metric::delay, Metric::delay_capped})
    run.metrics.set(metric, own.run.metrics.has(metric));
  return kept;
}

// Returns the rows of all scenarios at all thresholds. The nominal scenario must come first.
std::vector<Row> rows_at_all_thresholds(const Point& own, const std::vector<CellTally>& tallies) {
  std::vector<int> kept;
  PointTallies fixed{
      tallies.front().cell.with([&](Point& point) { kept = fix_all_thresholds(own, point); })};
  fixed.is_for_curves = true;
  for (const CellTally& one : tallies) {
    fixed.all.push_back({PassKind::rows, fixed.nominal.with_scenario(one.cell.scenario_index),
                         with_operating_points(one.tally, kept)});
  }
  ExactValues nominal(fixed.nominal);
  const std::vector<Row> nominal_rows = plain_rows(fixed.nominal, fixed.all.front().tally);
  std::vector<Row> all = nominal_rows;
  for (const CellTally& one : fixed.all) {
    if (one.cell.scenario().is_nominal()) continue;
    std::vector<Row> rows = plain_rows(one.cell, one.tally);
    std::erase_if(rows, [](const Row& row) { return row.metric == "false_alarm"; });
    ExactValues exact(one.cell);
    add_bounds(fixed, one, exact, nominal, nominal_rows, rows);
    std::ranges::move(rows, std::back_inserter(all));
  }
  return all;
}

// Returns the number of steps from the onset that the curves of a scenario cover. They end where
// every detector has raised 99% of its alarms, but not before the deadline. They never pass the
// horizon if the onset has a latest step.
int last_detection_step(const CellTally& faulty, const std::vector<OperatingPoint>& drawn) {
  const RunSettings& run = faulty.cell.run();
  std::int64_t last = std::max(10, run.deadline.value_or(0));
  for (const OperatingPoint& operating_point : drawn) {
    const std::vector<std::uint64_t> counts =
        faulty.tally.delays[operating_point.index].cumulative();
    if (counts.empty()) continue;
    const auto most = std::ranges::lower_bound(counts, counts.back() - counts.back() / 100);
    last = std::max(last, Histogram::last_of(static_cast<int>(most - counts.begin())));
  }
  const Scenario& scenario = faulty.cell.scenario();
  const int onset =
      scenario.latest_onset() <= run.horizon ? scenario.latest_onset() : scenario.earliest_onset();
  return static_cast<int>(std::min<std::int64_t>(last, std::int64_t{run.horizon} - onset + 1));
}

// Returns up to 60 steps from 1 to `last`, with the deadline among them. They are dense at first,
// where the curves are steep. Each is the last step of a bin of the histograms.
std::set<int> detection_steps(int last, std::optional<int> deadline) {
  constexpr int count = 60;
  std::set<int> steps;
  const auto add = [&](int step) {
    const std::int64_t end_of_bin = Histogram::last_of(bin_of(step));
    if (end_of_bin <= last) steps.insert(static_cast<int>(end_of_bin));
  };
  const double spare_steps = std::max(0, last - count);
  for (int i = 1; i <= count; ++i)
    add(i + static_cast<int>(spare_steps * std::pow(static_cast<double>(i) / count, 3)));
  if (deadline) add(*deadline);
  return steps;
}

// Appends the curves of the chance of detection in one faulty scenario.
void add_detection_curves(const CellTally& faulty, std::vector<SeriesRow>& series) {
  const Point& point = faulty.cell.point();
  std::vector<OperatingPoint> drawn = operating_points_of(point);
  std::erase_if(drawn, [&](const OperatingPoint& one) {
    return one.threshold >= std::ssize(point.detectors[one.detector].thresholds);
  });
  const std::set<int> steps =
      detection_steps(last_detection_step(faulty, drawn), point.run.deadline);
  for (const OperatingPoint& operating_point : drawn) {
    const std::vector<std::uint64_t> counts =
        faulty.tally.delays[operating_point.index].cumulative();
    Row row{point.parameters, faulty.cell.scenario().name,
            point.filters[operating_point.filter].name,
            point.detectors[operating_point.detector].name,
            point.detectors[operating_point.detector].thresholds[operating_point.threshold]};
    row.column = operating_point.index;
    row.metric = "detected";
    // The miss counts the same runs: those with no alarm before the onset.
    row.runs = faulty.tally.operating_points[operating_point.index][Metric::miss].runs();
    if (row.runs == 0) continue;
    if (faulty.tally.has_non_finite_runs()) row.flags.emplace_back(flag::non_finite);
    for (const int step : steps) {
      const std::uint64_t alarms =
          counts.empty() ? 0 : counts[std::min<std::size_t>(bin_of(step), counts.size() - 1)];
      SeriesRow& added = series.emplace_back(SeriesRow{row, step, step / (1 / point.dt)});
      added.estimate = proportion(alarms, row.runs, point.run.confidence);
      if (alarms == 0) added.flags.emplace_back(flag::no_events);
    }
  }
}

}  // namespace

Tally with_operating_points(Tally tally, const std::vector<int>& kept) {
  tally.operating_points = items_at(tally.operating_points, kept);
  tally.alarm_steps = items_at(tally.alarm_steps, kept);
  tally.delays = items_at(tally.delays, kept);
  tally.operating_point_runs = items_at(tally.operating_point_runs, kept);
  return tally;
}

Tables curve_tables(const Point& own, const std::vector<CellTally>& tallies) {
  Tables tables;
  if (tallies.front().cell.scenario().is_nominal())
    tables.rows = rows_at_all_thresholds(own, tallies);
  for (const CellTally& one : tallies) {
    if (!one.cell.scenario().is_nominal()) add_detection_curves(one, tables.series);
  }
  return tables;
}

}  // namespace klarm
