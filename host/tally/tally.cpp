#include "host/tally/tally.hpp"

#include <algorithm>

namespace klarm {

void Tally::add(const Tally& other) {
  RunCounts::add(other);
  watches.resize(std::max(watches.size(), other.watches.size()));
  sums.resize(std::max(sums.size(), other.sums.size()));
  for (std::size_t i = 0; i < other.watches.size(); ++i) watches[i].add(other.watches[i]);
  for (std::size_t i = 0; i < other.sums.size(); ++i) {
    sums[i].sum.add(other.sums[i].sum), sums[i].squares.add(other.sums[i].squares);
  }
}

TallyRules tally_rules(const Cell& cell) {
  const RunSettings& run = cell.run();
  return {run.horizon,
          run.horizon - run.burn_in,
          run.deadline.value_or(0),
          cell.scenario().is_nominal(),
          run.metrics.counts_alarms(),
          run.metrics.stops_early()};
}

Tally tally_block(const Cell& cell, std::uint64_t first_run, const Outcomes& out) {
  const TallyRules rules = tally_rules(cell);
  Tally tally;
  std::vector<int> sound;
  sound.reserve(out.runs());
  for (int row = 0; row < out.runs(); ++row) {
    const bool has_failed = out.has_failed(row);
    tally.RunCounts::add(rules, first_run + row, has_failed, out.onset(row),
                         rules.stops_early ? out.alarm.row(row).maxCoeff() : 0);
    if (!has_failed) sound.push_back(row);
  }
  for (int watch = 0; watch < out.alarm.cols(); ++watch) {
    WatchTally one;
    for (const int row : sound) {
      WatchRecord record{out.onset(row), out.alarm(row, watch), out.faulty_steps(row)};
      if (rules.counts_alarms)
        record.quiet_alarms = out.quiet_alarms(row, watch),
        record.faulty_alarms = out.faulty_alarms(row, watch);
      one.add(rules, record);
    }
    tally.watches.push_back(one);
  }
  std::erase_if(sound, [&](int row) { return !rules.counts(out.onset(row)); });
  for (const auto column : out.sums.colwise()) {
    double sum = 0, squares = 0;
    for (const int row : sound) sum += column(row), squares += column(row) * column(row);
    RealMoments& moments = tally.sums.emplace_back();
    moments.sum.add(sum), moments.squares.add(squares);
  }
  return tally;
}

}  // namespace klarm
