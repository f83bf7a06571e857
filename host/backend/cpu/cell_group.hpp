// Simulates the same runs of several cells on the CPU, and does their common work only once. A cell
// is one scenario at one combination of the parameters. The outcomes are the same, bit for bit, as
// if each cell were simulated alone.
//
// Two kinds of work are shared. Cells that differ only in their faults are the same until a fault
// begins, so one of them takes those steps, and the others copy its runs. And all cells have the
// same noise, so the first that reaches a step keeps its normals for the others. If the response to
// the faults is superposed, it also keeps the filter's innovation and error without that response.
#pragma once

#include <cstring>

#include "host/backend/cpu/simulator.hpp"
#include "host/backend/shared_work.hpp"

namespace klarm {

// Scalar is the kernel's floating-point type, float or double.
template <class Scalar>
class CellGroup {
 public:
  // Prepares to simulate a batch, whose entries all have the same runs, into `outcomes`.
  CellGroup(std::span<const CellRuns> batch, std::vector<Outcomes>& outcomes, Monitor& monitor)
      : first_run_(batch.front().first), runs_(batch.front().count), monitor_(monitor) {
    for (std::size_t i = 0; i < batch.size(); ++i) {
      const auto* simulator = static_cast<const CpuSimulator<Scalar>*>(batch[i].simulator);
      outcomes[i].resize(simulator->cell().point(), runs_);
      members_.push_back({simulator, &outcomes[i], fault_free_steps(simulator->cell())});
    }
    std::ranges::sort(members_, {}, [](const Member& member) {
      return std::tie(member.digest(), member.fault_free_steps);
    });
  }

  // Takes a few runs at a time through all cells, so that their noise stays in the processor's
  // caches.
  void simulate() {
    constexpr int runs_with_kept_noise = 128;
    const bool keeps_noise = gains_from_kept_noise();
    int chunk = runs_;
    for (const Member& member : members_)
      chunk = std::min(
          chunk, member.simulator->batch_runs_for(keeps_noise ? runs_with_kept_noise : runs_));
    for (int row = 0; row < runs_; row += chunk) {
      const int count = std::min(chunk, runs_ - row);
      const kernel::KeptNoise noise = keeps_noise ? empty_noise(count) : kernel::KeptNoise();
      for (auto begin = members_.begin(); begin != members_.end();) {
        const auto end = std::find_if(begin, members_.end(), [&](const Member& member) {
          return member.digest() != begin->digest();
        });
        simulate_alike({begin, end}, first_run_ + row, count, noise);
        begin = end;
      }
    }
  }

 private:
  // The kept normals take at most this much memory, and so do the kept innovations.
  static constexpr std::size_t max_kept_bytes = std::size_t{4} << 20;

  struct Member {
    const CpuSimulator<Scalar>* simulator;
    Outcomes* outcomes;
    int fault_free_steps;

    [[nodiscard]] const std::string& digest() const { return simulator->data().fault_free_digest; }
  };

  // Returns whether keeping the noise saves time. Runs that have ended then occupy their lanes for
  // longer, which pays only if the draws are most of a step's work, and the runs are of similar
  // length.
  [[nodiscard]] bool gains_from_kept_noise() const {
    const Cell& cell = members_.front().simulator->cell();
    if (!cell.run().metrics.stops_early()) return true;
    return !cell.run().until_alarm && slots_of(cell.point()) == 0 &&
           std::ranges::count(cell.structure->shares_gains, false) == 0;
  }

  static int latest_horizon(std::span<const Member> members) {
    int horizon = 0;
    for (const Member& member : members)
      horizon = std::max(horizon, member.simulator->cell().run().horizon);
    return horizon;
  }

  // Returns room for the noise of `count` runs. It begins at the first step that two cells may both
  // take, and holds as many of the later ones as fit.
  [[nodiscard]] kernel::KeptNoise empty_noise(int count) const {
    const CpuSimulator<Scalar>& first = *members_.front().simulator;
    const bool are_alike = members_.front().digest() == members_.back().digest();

    kernel::KeptNoise noise;
    noise.width = first.cell().structure->rank + first.cell().point().m();
    noise.first_octet = are_alike ? members_.front().fault_free_steps / kernel::octet_steps : 0;
    const std::size_t packs = (count + first.lanes() - 1) / first.lanes();
    const std::size_t octet_bytes =
        sizeof(Scalar) * first.lanes() * kernel::octet_steps * noise.width;
    noise.octets = static_cast<int>(std::min<std::size_t>(
        (latest_horizon(members_) - 1) / kernel::octet_steps + 1 - noise.first_octet,
        max_kept_bytes / (packs * octet_bytes)));
    thread_local std::vector<CacheLine> normals;
    thread_local std::vector<unsigned char> is_drawn;
    is_drawn.assign(packs * noise.octets, 0);
    noise.normals = at_least(normals, packs * noise.octets * octet_bytes);
    noise.is_drawn = is_drawn.data();
    return noise;
  }

  // Returns room for the innovations and errors of `count` runs of cells that differ only in their
  // faults, from the first onset on. The room is empty if the cells' kernel does not keep them.
  static kernel::KeptInnovations empty_innovations(std::span<const Member> alike, int count) {
    const CpuSimulator<Scalar>& first = *alike.front().simulator;
    const Cell& cell = first.cell();
    if (alike.size() < 2 || !cell.structure->superposes_events || cell.structure->draws_innovations)
      return {};
    const std::size_t packs = (count + first.lanes() - 1) / first.lanes();
    const std::size_t step_bytes =
        sizeof(Scalar) * first.lanes() * (cell.point().m() + cell.point().n());
    const int steps_before = alike.front().fault_free_steps;
    const std::size_t steps = std::min<std::size_t>(latest_horizon(alike) - steps_before,
                                                    max_kept_bytes / (packs * step_bytes));
    thread_local std::vector<CacheLine> values;
    thread_local std::vector<short> is_computed;
    is_computed.assign(packs * steps, 0);
    return {at_least(values, packs * steps * step_bytes), is_computed.data(), steps_before + 1,
            static_cast<int>(steps)};
  }

  // Simulates `count` runs of cells that differ only in their faults, in the order of their onsets.
  // The last cell has the latest onset, so it takes the fault-free steps for all.
  void simulate_alike(std::span<const Member> alike, std::uint64_t first, int count,
                      kernel::KeptNoise noise) {
    if (noise.normals != nullptr) noise.innovations = empty_innovations(alike, count);
    thread_local std::vector<CacheLine> common_memory, own_memory;
    // A step with kept noise takes about a third of the time of one that draws its own, and a step
    // with kept innovations about a fifth.
    const double step_cost = noise.innovations.steps > 0 ? 1.0 / 5 : 1.0 / 3;
    const double min_busy_share = members_.size() > 2 ? step_cost : 0.5;
    const CpuSimulator<Scalar>& last = *alike.back().simulator;
    kernel::Launch common = last.launch_of(first, count, common_memory);
    common.kept_noise = noise;
    int steps_done = 0;
    for (const Member& member : alike.first(alike.size() - 1)) {
      last.advance_to(common, steps_done, member.fault_free_steps, monitor_);
      steps_done = member.fault_free_steps;
      kernel::Launch own = member.simulator->launch_of(first, count, own_memory);
      own.kept_noise = noise;
      own.adopts_runs = int{steps_done > 0};
      if (steps_done > 0) std::memcpy(own.memory, common.memory, last.bytes_of_runs(count));
      member.simulator->finish(own, steps_done, first_run_, *member.outcomes, monitor_,
                               min_busy_share);
    }
    last.finish(common, steps_done, first_run_, *alike.back().outcomes, monitor_, min_busy_share);
  }

  std::uint64_t first_run_;
  int runs_;
  Monitor& monitor_;
  std::vector<Member> members_;
};

}  // namespace klarm
