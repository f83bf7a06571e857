#include <mutex>

#include "host/engine/session.hpp"

namespace klarm {

Checkup check(const Campaign& campaign, const Options& options) {
  const Session session(campaign, options);
  const Plan& plan = session.plan();
  Checkup result{plan.first_point(),
                 steady_state(cycle_of(plan.first_point().model.system, plan.first_point().read)),
                 session.info(),
                 campaign.points(),
                 0,
                 gpu_path(plan)};

  // A few runs of each cell, or for a GPU as many more as its batches are larger, scaled up to all.
  const Backend& backend = session.backend();
  Schedule schedule{
      {&backend}, {}, backend.runs_at_once(), backend.threads().value_or(options.threads)};
  double blocks = 0, steps = 0, seconds = 0;
  for (int cell = 0; cell < plan.cells(); ++cell) {
    const RunSettings& run = plan.run(cell);
    schedule.runs.push_back(std::min<std::uint64_t>(
        run.runs, Session::pilot_runs(run) * (schedule.block_size / block_runs)));
    result.runs += run.runs;
    blocks += std::ceil(static_cast<double>(run.runs) / block_runs);
  }
  std::mutex mutex;
  session.work_through("timing", schedule, [&](const Block& block, Monitor& monitor) {
    (void)block.simulators[0]->tally(0, block.count, monitor);  // warms the caches
    const Stopwatch stopwatch;
    const Tally tally = block.simulators[0]->tally(0, block.count, monitor);
    const double scale = static_cast<double>(block.cell.run().runs) / block.count,
                 taken = stopwatch.seconds();
    const std::lock_guard lock(mutex);
    steps += scale * static_cast<double>(tally.steps), seconds += scale * taken;
  });
  result.run.steps = static_cast<std::uint64_t>(std::min(std::round(steps), 1.8e19));
  result.run.seconds += seconds / std::min<double>(schedule.threads, blocks);
  return result;
}

}  // namespace klarm
