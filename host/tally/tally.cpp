// This file sums the Outcomes of a block of runs into a Tally, on the host. Outcomes has a row for
// each run, with integer records such as the step of the first alarm. A cell is one scenario at one
// point, a point is one combination of the parameters, and an operating point is one detector at
// one threshold.
#include "host/tally/tally.hpp"

#include <algorithm>

#include "host/plan/series_layout.hpp"

namespace klarm {
namespace {

// Adds two lists item by item. A list that is still empty grows to the length of the other.
template <class T>
void add_each(std::vector<T>& sums, const std::vector<T>& more) {
  sums.resize(std::max(sums.size(), more.size()));
  for (std::size_t i = 0; i < more.size(); ++i) {
    if constexpr (std::is_integral_v<T>) {
      sums[i] += more[i];
    } else {
      sums[i].add(more[i]);
    }
  }
}

// Calls take(record, times) for the runs in `rows`, where `times` is the number of runs that the
// record stands for. If the runs differ in at most two records, such as the steps of the alarm and
// of the first large error, many of them are equal. Those are counted in a small hash table first,
// which is quicker. An entry is handed to `take` when another needs its place, or at the end.
template <class Take>
void for_records(const Outcomes& outcomes, const OperatingPoint& operating_point,
                 const std::vector<int>& rows, const Take& take) {
  if (rows.empty()) return;
  const OperatingPointRecords records(outcomes, operating_point);
  const std::vector<const int*> varying = records.varying_columns();
  if (varying.empty()) return take(records[0], static_cast<int>(rows.size()));
  if (varying.size() > 2) {
    for (const int row : rows) take(records[row], 1);
    return;
  }
  struct Entry {
    int first = 0, second = 0, row = 0, times = 0;
  };
  std::array<Entry, 1024> table;
  const int* const firsts = varying.front();
  const int* const seconds = varying.back();
  for (const int row : rows) {
    const int first = firsts[row];
    const int second = seconds[row];
    Entry& entry =
        table[(static_cast<unsigned>(first) + 46 * static_cast<unsigned>(second)) % table.size()];
    if (entry.times == 0 || entry.first != first || entry.second != second) {
      if (entry.times > 0) take(records[entry.row], entry.times);
      entry = {first, second, row, 0};
    }
    ++entry.times;
  }
  for (const Entry& entry : table) {
    if (entry.times > 0) take(records[entry.row], entry.times);
  }
}

// Appends one operating point's sums, and its histograms if they are kept, to the tally.
void tally_alarms(const TallyRules& rules, const Outcomes& outcomes,
                  const OperatingPoint& operating_point, const std::vector<int>& rows,
                  Tally& tally) {
  AlarmTally sums;
  Histogram steps, delays;
  for_records(outcomes, operating_point, rows, [&](const AlarmRecord& record, int times) {
    sums.add(rules, record, times);
    // The bin is negative if the run had no alarm, or alarmed before the onset of its fault.
    if (!(rules.bins_steps || rules.bins_delays) || bin_of(record, rules, Binned::step) < 0) return;
    if (rules.bins_steps) steps.add(bin_of(record, rules, Binned::step), times);
    if (rules.bins_delays) delays.add(bin_of(record, rules, Binned::delay), times);
  });
  tally.operating_points.push_back(sums);
  if (rules.bins_steps) tally.alarm_steps.push_back(std::move(steps));
  if (rules.bins_delays) tally.delays.push_back(std::move(delays));
}

// Returns, for each run, the step after which none of its records can change. Returns zeros unless
// runs stop early.
Eigen::ArrayXi stopping_steps(TallyRules rules, const Outcomes& outcomes,
                              const std::vector<OperatingPoint>& operating_points) {
  Eigen::ArrayXi last = Eigen::ArrayXi::Zero(outcomes.runs());
  if (!rules.stops_early) return last;
  for (const OperatingPoint& operating_point : operating_points) {
    const OperatingPointRecords records(outcomes, operating_point);
    for (int row = 0; row < outcomes.runs(); ++row)
      last(row) = std::max(last(row), records[row].end(rules));
  }
  return last;
}

// Adds the numbers of runs and steps to the tally, and returns the rows of the runs that have not
// failed. The rules are copied, so that the compiler can keep them in registers.
std::vector<int> count_runs(TallyRules rules, std::uint64_t first_run, const Outcomes& outcomes,
                            const std::vector<OperatingPoint>& operating_points, Tally& tally) {
  const Eigen::ArrayXi ends = stopping_steps(rules, outcomes, operating_points);
  std::vector<int> finite_rows(outcomes.runs());
  RunCounts counts;
  for (int row = 0; row < outcomes.runs(); ++row) {
    finite_rows[counts.runs] = row;
    counts.add(rules, first_run + row, outcomes.has_failed(row), outcomes[Record::onset](row),
               ends(row));
  }
  finite_rows.resize(counts.runs);
  tally.RunCounts::add(counts);
  return finite_rows;
}

// Adds the given rows of a column to `moments`, in order. Skips the values that are not finite or
// too large to square, and returns their number.
template <class Column>
std::uint64_t add_moments(const Column& column, const std::vector<int>& rows,
                          RealMoments& moments) {
  double sum = 0, squares = 0;
  std::uint64_t skipped = 0;
  for (const int row : rows) {
    const double value = column(row);
    if (std::abs(value) < max_sum) {
      sum += value;
      squares += value * value;
    } else {
      ++skipped;
    }
  }
  moments.sum.add(sum);
  moments.squares.add(squares);
  return skipped;
}

// Returns those of `rows` in which a filter did not break down.
std::vector<int> intact_rows(const Outcomes& outcomes, int filter, std::vector<int> rows) {
  if (outcomes[Record::breakdown].cols() > 0)
    std::erase_if(rows, [&](int row) { return outcomes.has_broken_down(row, filter); });
  return rows;
}

// Appends the counts of runs of each operating point, and the sums of each filter, which only a
// campaign with run.lost has.
void tally_losses(const TallyRules& rules, std::uint64_t first_run, const Outcomes& outcomes,
                  const std::vector<OperatingPoint>& operating_points, Tally& tally) {
  for (const OperatingPoint& operating_point : operating_points) {
    const OperatingPointRecords records(outcomes, operating_point);
    RunCounts& counts = tally.operating_point_runs.emplace_back();
    for (int row = 0; row < outcomes.runs(); ++row) {
      if (outcomes.has_failed(row)) continue;
      const AlarmRecord record = records[row];
      counts.add(rules, first_run + row, !record.is_valid(rules), record[Record::onset], 0);
    }
  }
  for (int f = 0; f < outcomes[Record::breakdown].cols(); ++f) {
    FilterTally& sums = tally.filters.emplace_back();
    for (int row = 0; row < outcomes.runs(); ++row) {
      if (!outcomes.has_failed(row))
        sums.add(rules, first_run + row, outcomes.filter_record(row, f));
    }
  }
}

// Appends the moments of a filter's sums, and the histograms of its errors at the horizon.
void tally_errors(const Metrics& metrics, const Outcomes& outcomes, int filter,
                  const std::vector<int>& rows, Tally& tally) {
  const int sums = metrics.sums_per_filter();
  for (int i = 0; i < sums; ++i) {
    const auto column = outcomes.sums.col(filter * sums + i);
    add_moments(column, rows, tally.sums.emplace_back());
    if (i < sums - std::ssize(metrics.final_sets)) continue;
    SizeHistogram& sizes = tally.final_errors.emplace_back();
    for (const int row : rows) sizes.add(size_bin_of(column(row)));
  }
}

// Appends the moments of each quantity of the time series at each reported step. Also appends, for
// each such step and operating point, the number of runs whose statistic reaches the threshold. A
// level is a threshold on the scale on which the kernel stores the statistic.
void tally_series(const Point& point, const Outcomes& outcomes, const std::vector<int>& rows,
                  Tally& tally) {
  const SeriesLayout layout(point);
  std::vector<std::vector<int>> rows_by_filter;
  for (int f = 0; f < std::ssize(point.filters); ++f)
    rows_by_filter.push_back(intact_rows(outcomes, f, rows));
  for (int i = 0; i < outcomes.series.cols(); ++i) {
    const int column = i % layout.width;
    const auto filter =
        std::ranges::upper_bound(layout.filter_columns, column) - layout.filter_columns.begin() - 1;
    const std::vector<int>& used = column < layout.detector_column ? rows_by_filter[filter] : rows;
    tally.non_finite_counts.push_back(
        rows.size() - used.size() +
        add_moments(outcomes.series.col(i), used, tally.series.emplace_back()));
  }
  const Eigen::ArrayXXi& invalid = outcomes[Record::invalid];
  const std::vector<OperatingPoint> operating_points = operating_points_of(point);
  for (int step = 0; step < layout.steps; ++step) {
    for (const OperatingPoint& operating_point : operating_points) {
      const auto scores = outcomes.series.col(step * layout.width + layout.detector_column +
                                              operating_point.detector);
      const double level =
          point.detectors[operating_point.detector].levels[operating_point.threshold];
      tally.alarming.push_back(std::ranges::count_if(rows, [&](int row) {
        return scores(row) >= level &&
               (invalid.cols() == 0 || invalid(row, operating_point.detector) == 0);
      }));
    }
  }
}

}  // namespace

void Tally::add(const Tally& other) {
  RunCounts::add(other);
  add_each(operating_points, other.operating_points);
  add_each(pairs, other.pairs);
  add_each(alarm_steps, other.alarm_steps);
  add_each(delays, other.delays);
  add_each(gates, other.gates);
  add_each(sums, other.sums);
  add_each(series, other.series);
  add_each(non_finite_counts, other.non_finite_counts);
  add_each(alarming, other.alarming);
  add_each(levels, other.levels);
  add_each(subset_levels, other.subset_levels);
  add_each(operating_point_runs, other.operating_point_runs);
  add_each(filters, other.filters);
  add_each(final_errors, other.final_errors);
}

bool Tally::has_non_finite_runs() const {
  return failed > 0 ||
         std::ranges::any_of(operating_point_runs,
                             [](const RunCounts& counts) { return counts.failed > 0; }) ||
         std::ranges::any_of(filters,
                             [](const FilterTally& filter) { return filter.counts.failed > 0; });
}

TallyRules tally_rules(const Cell& cell) {
  const RunSettings& run = cell.run();
  const Metrics& wanted = run.metrics;
  const bool is_nominal = cell.scenario().is_nominal();
  // The theoretical lower bounds on the miss and the delays depend on the steps at which the false
  // alarms come.
  const bool has_bounds =
      wanted.has(Metric::miss) || wanted.has(Metric::delay) || wanted.has(Metric::delay_capped);
  const bool has_quantiles =
      (wanted.bits & metrics_where([&](const MetricSpec& spec) {
         return spec.estimator == MetricSpec::Estimator::quantile && spec.is_reported(is_nominal);
       })) != 0;
  // Metrics are tallied even if they are not wanted, because calibrations and bounds read some of
  // them. The exceptions are share_metrics, which are fractions of steps and need every alarm to be
  // counted.
  const std::uint64_t reported =
      metrics_where([&](const MetricSpec& spec) { return spec.is_reported(is_nominal); });
  const std::uint64_t compared =
      metrics_where([&](const MetricSpec& spec) { return spec.is_compared(is_nominal); });
  return {.horizon = run.horizon,
          .counted_steps = run.horizon - run.burn_in,
          .deadline = run.deadline.value_or(0),
          .time_to_alert = wanted.checks_alert_limit() ? run.alert.value().time_to_alert : -1,
          .is_nominal = is_nominal,
          .counts_alarms = wanted.counts_alarms(),
          .stops_early = wanted.stops_early(),
          .bins_steps = (is_nominal && (has_bounds || has_quantiles)) ||
                        (run.job == KernelTask::rows && run.has_series(Series::Kind::detected)),
          .bins_delays = !is_nominal && has_quantiles,
          .tallied = wanted.counts_alarms() ? reported : reported & ~share_metrics,
          .paired = compared & wanted.bits,
          .isolates_breakdowns = run.isolates_breakdowns()};
}

Tally tally_block(const Cell& cell, std::uint64_t first_run, const Outcomes& outcomes) {
  const TallyRules rules = tally_rules(cell);
  Tally tally;
  const std::vector<OperatingPoint> operating_points = operating_points_of(cell.point());
  std::vector<int> finite_rows = count_runs(rules, first_run, outcomes, operating_points, tally);
  for (const OperatingPoint& operating_point : operating_points)
    tally_alarms(rules, outcomes, operating_point, finite_rows, tally);
  for (const OperatingPointPair& pair : cell.point().pairs) {
    const OperatingPointRecords later(outcomes, operating_points[pair.later]);
    const OperatingPointRecords earlier(outcomes, operating_points[pair.earlier]);
    PairTally sums;
    for (const int row : finite_rows) sums.add(rules, later[row], earlier[row]);
    tally.pairs.push_back(sums);
  }
  if (rules.isolates_breakdowns) tally_losses(rules, first_run, outcomes, operating_points, tally);
  // The remaining sums leave out the runs whose fault would begin after the horizon.
  if (tally.counted_runs < tally.runs)
    std::erase_if(finite_rows,
                  [&](int row) { return !rules.counts(outcomes[Record::onset](row)); });
  for (const GateSet& set : gate_sets_of(cell.point())) {
    GateTally& sums = tally.gates.emplace_back();
    for (const int row : intact_rows(outcomes, set.filter, finite_rows)) {
      // set.before + set.first is the index of the set's first gate among the gates of all filters.
      sums.add_run(set.before + set.first, set.count, [&](int gate, int which) {
        return outcomes.gate_counts(row, gate * kernel::word::per_gate + which);
      });
    }
  }
  for (int f = 0; f < std::ssize(cell.point().filters) && outcomes.sums.cols() > 0; ++f)
    tally_errors(cell.run().metrics, outcomes, f, intact_rows(outcomes, f, finite_rows), tally);
  if (cell.run().job == KernelTask::series)
    tally_series(cell.point(), outcomes, finite_rows, tally);
  return tally;
}

}  // namespace klarm
