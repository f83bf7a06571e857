#include "host/backend/backend.hpp"

namespace klarm {

Tally Simulator::tally(std::uint64_t first, int count, Monitor& monitor) const {
  thread_local Outcomes outcomes;
  outcomes.resize(cell_.point(), count);
  simulate(first, outcomes, monitor);
  return tally_block(cell_, first, outcomes);
}

void Simulator::run_batch(kernel::Launch& launch, const Stepper& stepper, Monitor& monitor) const {
  constexpr std::int64_t octet = kernel::octet_steps;
  const RunSettings& run = cell_.run();
  std::int64_t span = run.metrics.stops_early() ? 2 * octet : run.horizon;
  for (launch.last_step = 0; launch.count > 0;) {
    span = std::clamp<std::int64_t>(stepper.longest_span(), 1, span);
    if (span > octet) span -= run.horizon - launch.last_step > span ? span % octet : 0;
    launch.first_step = launch.last_step + 1;
    launch.last_step =
        static_cast<int>(std::min<std::int64_t>(run.horizon, launch.last_step + span));
    stepper.advance();

    const int before = launch.count;
    if (run.metrics.stops_early() || launch.last_step == run.horizon) stepper.retire();
    const int ended = before - launch.count;
    const double steps = launch.last_step - launch.first_step + 1,
                 left = run.horizon - launch.last_step;
    monitor.advance(run.until_alarm ? ended : (before * steps + ended * left) / run.horizon,
                    before * steps);
    // A run that ends wastes its lane for the rest of the span; a launch costs a pass over memory.
    if (ended * 16 < before) span *= run.metrics.stops_early() ? 2 : 8;
    if (ended * 4 > before && span >= 4 * octet) span /= 2;
  }
}

}  // namespace klarm
