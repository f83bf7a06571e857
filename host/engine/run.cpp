#include <fmt/format.h>

#include <mutex>
#include <utility>

#include "host/engine/session.hpp"

namespace klarm {
namespace {

std::vector<Tally> simulate(const Session& session) {
  const Plan& plan = session.plan();
  std::vector<std::uint64_t> runs;
  for (int cell = 0; cell < plan.cells(); ++cell) runs.push_back(plan.run(cell).runs);
  std::vector<Tally> tallies(plan.cells());
  std::mutex mutex;
  session.work_through(
      "simulating", session.schedule(runs), [&](const Block& block, Monitor& monitor) {
        const Tally tally = block.simulators[0]->tally(block.first, block.count, monitor);
        const std::lock_guard lock(mutex);
        tallies[block.cell_index].add(tally);
      });
  return tallies;
}

std::string failure_warning(const Cell& cell, const Tally& tally, Precision precision) {
  return fmt::format(
      "In the scenario {}, {} turned non-finite and {} left out of its rows. The first is run {}; "
      "klarm trace --run {} replays it in double.{}",
      cell.name(), counted(tally.failed, "run"), tally.failed == 1 ? "is" : "are",
      tally.first_failed + 1, tally.first_failed + 1,
      precision == Precision::single ? " Try --precision double." : "");
}

}  // namespace

Results run(const Campaign& campaign, const Options& options) {
  const Session session(campaign, options);
  const Plan& plan = session.plan();
  const Stopwatch stopwatch;
  const std::vector<Tally> tallies = simulate(session);
  const double simulating_seconds = stopwatch.seconds();

  std::vector<std::vector<Row>> rows(plan.cells());
  parallel_for(rows.size(), options.threads, [&](std::uint64_t cell) {
    Monitor(options.stop).advance(0, 0);
    rows[cell] = make_rows(plan.cell(static_cast<int>(cell)), tallies[cell]);
  });
  Results results{{}, campaign.with_defaults(), plan.first_point().run.confidence, {}};
  std::uint64_t steps = 0;
  for (int cell = 0; cell < plan.cells(); ++cell) {
    for (Row& row : std::exchange(rows[cell], {})) {
      row.point = plan.point_of(cell);
      results.rows.push_back(std::move(row));
    }
    steps += static_cast<std::uint64_t>(tallies[cell].steps);
    if (tallies[cell].failed == 0) continue;
    options.on_warning(
        failure_warning(plan.cell(cell), tallies[cell], session.backend().precision()));
  }
  results.run = session.info();
  results.run.steps = steps, results.run.simulating_seconds = simulating_seconds;
  return results;
}

}  // namespace klarm
