#include "host/tally/tally.hpp"

#include <algorithm>

namespace klarm {
namespace {

struct Rows {
  std::vector<int> sound;    // did not fail
  std::vector<int> counted;  // and count in every metric
};

void tally_first_alarms(const Cell& cell, const Outcomes& out, const Rows& rows, int watch,
                        WatchTally& tally) {
  const RunSettings& run = cell.run();
  const std::int64_t N = run.horizon, deadline = run.deadline.value_or(never);
  for (const int row : rows.sound)
    tally.false_alarms += out.alarm(row, watch) < out.onset(row) ? 1 : 0;
  if (cell.scenario().is_nominal()) {
    if (!run.metrics.arl) return;
    for (const int row : rows.counted)
      tally.run_length.add(std::min<std::int64_t>(out.alarm(row, watch), N));
    return;
  }
  for (const int row : rows.counted) {
    const std::int64_t T = out.alarm(row, watch), onset = out.onset(row);
    if (T < onset) continue;
    if (T <= N) tally.delay.add(T - onset + 1);
    tally.delay_capped.add(std::min(T, N + 1) - onset + 1);
    tally.missed += T > N || T >= onset + deadline ? 1 : 0;
    tally.cut_short += T > N && run.deadline && onset + deadline > N + 1 ? 1 : 0;
  }
}

void tally_steps(const Cell& cell, const Outcomes& out, const Rows& rows, int watch,
                 WatchTally& tally) {
  const int steps = cell.run().horizon - cell.run().burn_in;
  for (const int row : rows.counted) {
    const int faulty = out.faulty_steps(row);
    tally.alpha.add(out.quiet_alarms(row, watch), steps - faulty);
    tally.beta.add(faulty - out.faulty_alarms(row, watch), faulty);
  }
}

std::uint64_t steps_needed(const RunSettings& run, const Outcomes& out) {
  if (!run.metrics.stops_early()) return std::uint64_t{1} * out.runs() * run.horizon;
  return out.alarm.rowwise().maxCoeff().min(run.horizon).cast<std::uint64_t>().sum();
}

}  // namespace

void ShareMoments::add(std::uint64_t run_events, std::uint64_t run_steps) {
  events.add(run_events), steps.add(run_steps);
  products += Wide{run_events} * run_steps;
  runs_with_steps += run_steps > 0 ? 1 : 0;
}

void ShareMoments::add(const ShareMoments& other) {
  events.add(other.events), steps.add(other.steps);
  products += other.products, runs_with_steps += other.runs_with_steps;
}

void WatchTally::add(const WatchTally& other) {
  false_alarms += other.false_alarms, missed += other.missed, cut_short += other.cut_short;
  delay.add(other.delay), delay_capped.add(other.delay_capped), run_length.add(other.run_length);
  alpha.add(other.alpha), beta.add(other.beta);
}

void Tally::add(const Tally& other) {
  runs += other.runs, counted_runs += other.counted_runs, failed += other.failed,
      steps += other.steps;
  first_failed = std::min(first_failed, other.first_failed);
  watches.resize(std::max(watches.size(), other.watches.size()));
  sums.resize(std::max(sums.size(), other.sums.size()));
  for (std::size_t i = 0; i < other.watches.size(); ++i) watches[i].add(other.watches[i]);
  for (std::size_t i = 0; i < other.sums.size(); ++i) {
    sums[i].sum.add(other.sums[i].sum), sums[i].squares.add(other.sums[i].squares);
  }
}

Tally tally_block(const Cell& cell, std::uint64_t first_run, const Outcomes& outcomes) {
  const RunSettings& run = cell.run();
  const bool is_nominal = cell.scenario().is_nominal();
  Tally tally;
  Rows rows;
  rows.sound.reserve(outcomes.runs()), rows.counted.reserve(outcomes.runs());
  for (int row = 0; row < outcomes.runs(); ++row) {
    if (outcomes.has_failed(row)) {
      if (tally.failed++ == 0) tally.first_failed = first_run + row;
      continue;
    }
    rows.sound.push_back(row);
    if (is_nominal || outcomes.onset(row) <= run.horizon) rows.counted.push_back(row);
  }
  tally.runs = rows.sound.size(), tally.counted_runs = rows.counted.size();
  tally.steps = steps_needed(run, outcomes);

  for (int watch = 0; watch < outcomes.alarm.cols(); ++watch) {
    WatchTally one;
    tally_first_alarms(cell, outcomes, rows, watch, one);
    if (run.metrics.counts_alarms()) tally_steps(cell, outcomes, rows, watch, one);
    tally.watches.push_back(one);
  }
  for (const auto column : outcomes.sums.colwise()) {
    double sum = 0, squares = 0;
    for (const int row : rows.counted) sum += column(row), squares += column(row) * column(row);
    RealMoments& moments = tally.sums.emplace_back();
    moments.sum.add(sum), moments.squares.add(squares);
  }
  return tally;
}

}  // namespace klarm
