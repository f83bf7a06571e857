// This file adds runs to the measurements of a campaign (measure.hpp) in rounds. Between rounds it
// can stop at relative_error or max_seconds. A point is one combination of the campaign's
// parameters.
#include "host/engine/measure.hpp"

namespace klarm {
namespace {

// Returns the next number of runs after `runs` at which relative_error is tested. These numbers are
// 1, 2, 4 and 8 blocks of runs, and then grow by about a quarter each time. They do not depend on
// the outcomes of the runs.
std::uint64_t next_error_test(std::uint64_t runs) {
  std::uint64_t blocks = 1;
  while (blocks * block_runs <= runs) blocks += blocks < 8 ? blocks : blocks / 4;
  return blocks * block_runs;
}

// The rule for how many runs each round adds. With no checkpoints and no time limit, one round can
// take all the runs, which the size `stream_runs` stands for. Results are computed only from whole
// rounds, because the runs that finish first are the short ones, and would bias them.
class RoundSizes {
 public:
  // `until` is the time limit, as a value of session.seconds().
  RoundSizes(Session& session, std::optional<double> until)
      : session_(session),
        until_(until),
        round_runs_(until || session.options().checkpointer != nullptr ? block_runs : stream_runs) {
  }

  // Returns the number of runs that each point gains in the next round, if `points` are unfinished.
  [[nodiscard]] std::uint64_t next_runs(std::size_t points) {
    if (round_runs_ == stream_runs) return round_runs_;
    const std::size_t scenarios = session_.plan().first_point().run.scenarios.size();
    min_round_runs_ = session_.runs_to_fill_gpus(points * scenarios);
    return std::max(round_runs_, min_round_runs_);
  }

  // Sizes the next round for `points` unfinished points, given that the last one added `added` runs
  // to each in `seconds_taken`. Returns false if there is no time for another round.
  bool after_round(std::uint64_t added, double seconds_taken, std::size_t points) {
    constexpr double growth = 16;
    constexpr double blocks_per_thread = 64;
    if (round_runs_ == stream_runs) return true;
    const Options& options = session_.options();
    const auto runs = static_cast<double>(std::max<std::uint64_t>(added, block_runs));
    double next = growth * runs;
    if (options.checkpointer != nullptr) {
      // Saved results advance only by whole rounds, so a round should take about 4 s, or 20 s with
      // MPI. It cannot be much shorter, because at its end threads wait and ranks exchange more
      // messages.
      next = std::min(
          next, std::max(runs / seconds_taken * (options.coordinator != nullptr ? 20 : 4),
                         blocks_per_thread * static_cast<double>(session_.runs_to_fill_threads()) /
                             static_cast<double>(points)));
    }
    if (until_) {
      const double runs_in_time = runs / seconds_taken * (*until_ - session_.seconds());
      if (runs_in_time < static_cast<double>(min_round_runs_)) return false;
      next = std::min(next, runs_in_time / 2);
    }
    round_runs_ = static_cast<std::uint64_t>(std::clamp(next / block_runs, 1.0, 1e8)) * block_runs;
    return true;
  }

 private:
  Session& session_;
  std::optional<double> until_;
  std::uint64_t round_runs_;
  std::uint64_t min_round_runs_ = block_runs;
};

// Brings each measurement up to its entry of `counts` runs, with one pass of each kind for all of
// them.
void simulate_round(Session& session, const std::vector<Measurement*>& measurements,
                    const std::vector<std::uint64_t>& counts) {
  for (const PassKind pass_kind : measured_passes) {
    std::vector<Task> tasks;
    for (std::size_t i = 0; i < measurements.size(); ++i)
      std::ranges::move(measurements[i]->tasks(pass_kind, counts[i], session.shard()),
                        std::back_inserter(tasks));
    if (tasks.empty()) continue;
    std::vector<Tally> tallies =
        session.tally(measurements.front()->compiled_plans()[pass_kind], tasks);
    auto next = tallies.begin();
    for (Measurement* m : measurements) m->store_tallies(pass_kind, next);
  }
  for (std::size_t i = 0; i < measurements.size(); ++i) measurements[i]->runs = counts[i];
}

}  // namespace

void measure(Session& session, std::vector<Measurement>& measurements,
             std::optional<double> until) {
  std::vector<Measurement*> unfinished;
  for (Measurement& m : measurements) unfinished.push_back(&m);
  const bool tests_relative_error = !measurements.front().run().relative_errors.empty();
  for (RoundSizes round_sizes(session, until); !unfinished.empty();) {
    std::vector<std::uint64_t> counts;
    std::uint64_t added = 0;
    for (const Measurement* m : unfinished) {
      // If an earlier invocation was interrupted in a round, the campaign state may hold any of
      // that round's runs. That round is therefore completed first.
      std::uint64_t count =
          session.campaign_state().find<std::uint64_t>(entry::begun(m->point)).value_or(0);
      if (count <= m->runs) {
        count =
            std::min({m->run().runs,
                      m->runs / block_runs * block_runs + round_sizes.next_runs(unfinished.size()),
                      tests_relative_error ? next_error_test(m->runs) : UINT64_MAX});
        added = std::max(added, count - m->runs);
        session.campaign_state().put(entry::begun(m->point), count);
      }
      counts.push_back(count);
    }
    const double start = session.seconds();
    simulate_round(session, unfinished, counts);
    std::erase_if(unfinished, [](const Measurement* m) {
      return m->runs == m->run().runs ||
             (m->runs == next_error_test(m->runs - 1) && m->meets_relative_error());
    });
    if (!round_sizes.after_round(added, session.seconds() - start,
                                 std::max<std::size_t>(unfinished.size(), 1)))
      return;
  }
}

void measure_at_once(Session& session, std::vector<Measurement>& measurements) {
  std::vector<Measurement*> all;
  std::vector<std::uint64_t> counts;
  for (Measurement& m : measurements) {
    all.push_back(&m);
    counts.push_back(m.run().runs);
  }
  simulate_round(session, all, counts);
}

}  // namespace klarm
