#include "host/tally/tally.hpp"

#include <algorithm>

namespace klarm {

void Tally::add(const Tally& other) {
  RunCounts::add(other);
  watches.resize(std::max(watches.size(), other.watches.size()));
  gates.resize(std::max(gates.size(), other.gates.size()));
  sums.resize(std::max(sums.size(), other.sums.size()));
  for (std::size_t i = 0; i < other.watches.size(); ++i) watches[i].add(other.watches[i]);
  for (std::size_t i = 0; i < other.gates.size(); ++i) gates[i].add(other.gates[i]);
  for (std::size_t i = 0; i < other.sums.size(); ++i) {
    sums[i].sum.add(other.sums[i].sum), sums[i].squares.add(other.sums[i].squares);
  }
}

TallyRules tally_rules(const Cell& cell) {
  const RunSettings& run = cell.run();
  return {run.horizon,
          run.horizon - run.burn_in,
          run.deadline.value_or(0),
          run.metrics.hazard ? run.alert.value().time_to_alert : -1,
          cell.scenario().is_nominal(),
          run.metrics.counts_alarms(),
          run.metrics.stops_early()};
}

Tally tally_block(const Cell& cell, std::uint64_t first_run, const Outcomes& out) {
  const TallyRules rules = tally_rules(cell);
  Tally tally;
  std::vector<int> sound;
  sound.reserve(out.runs());
  const std::vector<Watch> watches = watches_of(cell.point());
  for (int row = 0; row < out.runs(); ++row) {
    const bool has_failed = out.has_failed(row);
    int last_end = 0;
    for (std::size_t w = 0; rules.stops_early && w < watches.size(); ++w)
      last_end = std::max(last_end, out.record(row, watches[w]).end(rules));
    tally.RunCounts::add(rules, first_run + row, has_failed, out.onset(row), last_end);
    if (!has_failed) sound.push_back(row);
  }
  for (const Watch& watch : watches) {
    WatchTally one;
    for (const int row : sound) one.add(rules, out.record(row, watch));
    tally.watches.push_back(one);
  }
  std::erase_if(sound, [&](int row) { return !rules.counts(out.onset(row)); });
  for (const GateSet& set : gate_sets_of(cell.point())) {
    GateTally& one = tally.gates.emplace_back();
    for (const int row : sound) {
      one.add_run(set.before + set.first, set.count, [&](int gate, int which) {
        return out.gate_counts(row, gate * kernel::word::per_gate + which);
      });
    }
  }
  for (const auto column : out.sums.colwise()) {
    double sum = 0, squares = 0;
    for (const int row : sound) sum += column(row), squares += column(row) * column(row);
    RealMoments& moments = tally.sums.emplace_back();
    moments.sum.add(sum), moments.squares.add(squares);
  }
  return tally;
}

}  // namespace klarm
