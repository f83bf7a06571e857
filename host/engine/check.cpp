#include <mutex>

#include "host/engine/session.hpp"

namespace klarm {

Checkup check(const Campaign& campaign, const Options& options) {
  const Session session(campaign, options);
  const Plan& plan = session.plan();
  Checkup result{plan.first_point(), steady_state(plan.first_point().model.system), session.info(),
                 campaign.points(), 0};

  // A few runs of each cell, scaled up to all of them.
  Schedule schedule{{&session.backend()}, {}, block_runs, options.threads};
  double blocks = 0, steps = 0, seconds = 0;
  for (int cell = 0; cell < plan.cells(); ++cell) {
    schedule.runs.push_back(Session::pilot_runs(plan.run(cell)));
    result.runs += plan.run(cell).runs;
    blocks += std::ceil(static_cast<double>(plan.run(cell).runs) / block_runs);
  }
  std::mutex mutex;
  session.work_through("timing", schedule, [&](const Block& block, Monitor& monitor) {
    Outcomes outcomes;
    outcomes.resize(block.cell.point(), block.count);
    block.simulators[0]->simulate(0, outcomes, monitor);  // warms the caches
    const Stopwatch stopwatch;
    block.simulators[0]->simulate(0, outcomes, monitor);
    const double scale = static_cast<double>(block.cell.run().runs) / block.count,
                 taken = stopwatch.seconds();
    const std::lock_guard lock(mutex);
    steps += scale * static_cast<double>(tally_block(block.cell, 0, outcomes).steps);
    seconds += scale * taken;
  });
  result.run.steps = static_cast<std::uint64_t>(std::min(std::round(steps), 1.8e19));
  result.run.seconds += seconds / std::min<double>(options.threads, blocks);
  return result;
}

}  // namespace klarm
