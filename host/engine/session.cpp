// This file implements the Session: it finds the runs that the campaign state (the results so far)
// lacks, has them simulated, and records their tallies (sums over runs) and their cost. A task asks
// for a range of runs of one scenario, and a pass simulates a list of tasks together.
#include "host/engine/session.hpp"

#include <fmt/format.h>

#include "host/engine/distributed/rank_coordinator.hpp"

namespace klarm {
namespace {

// Returns the lengths of a tally's lists. Tallies can be added only if these are equal.
auto shape_of(const Tally& t) {
  return std::array{t.operating_points.size(),
                    t.alarm_steps.size(),
                    t.delays.size(),
                    t.pairs.size(),
                    t.gates.size(),
                    t.sums.size(),
                    t.series.size(),
                    t.non_finite_counts.size(),
                    t.alarming.size(),
                    t.levels.size(),
                    t.subset_levels.size(),
                    t.operating_point_runs.size(),
                    t.filters.size(),
                    t.final_errors.size()};
}

// Returns whether the runs of a partial tally can be added to the tally `empty`.
bool has_shape_of(const PartialTally& partial_tally, const Tally& empty) {
  return (partial_tally.done.empty() || shape_of(partial_tally.grains_tally) == shape_of(empty)) &&
         (partial_tally.tail.count == 0 || shape_of(partial_tally.tail_tally) == shape_of(empty));
}

// Returns a tally of no runs, whose lists have the lengths that the task's tallies have.
Tally empty_tally(const Task& task) {
  if (task.level_schedule) {
    Tally empty;
    empty.levels.resize(task.level_schedule->levels.size());
    empty.subset_levels.resize(task.level_schedule->subset_levels.size());
    return empty;
  }
  Outcomes outcomes;
  outcomes.resize(task.cell.point(), 0);
  return tally_block(task.cell, 0, outcomes);
}

}  // namespace

// Takes the floating-point precision from the campaign state, or else chooses it. After a `failure`
// in single precision, it keeps only the thresholds and switches to double precision.
Session::Session(const Campaign& campaign, const Options& options,
                 const SinglePrecisionFailure* failure)
    : Executor(campaign, options),
      campaign_state_(options.checkpointer != nullptr ? options.checkpointer->campaign_state()
                                                      : unsaved_state_),
      earlier_cost_(campaign_state_.find<RunCost>(entry::run_cost).value_or(RunCost())) {
  if (failure != nullptr) {
    std::erase_if(campaign_state_.entries,
                  [](const auto& item) { return !item.first.starts_with(entry::all_thresholds); });
    campaign_state_.put(entry::precision_choice,
                        PrecisionChoice{Precision::float64, {failure->note}});
    earlier_cost_ = {};
    if (options.coordinator != nullptr) options.coordinator->resend_campaign();
  }
  precision_choice_ = campaign_state_.find_or_compute(entry::precision_choice, [&] {
    return PrecisionChoice{backend().precision(), pilot_notes()};
  });
  if (options.precision && options.precision != precision() && started_backend() == nullptr) {
    throw InputError("--precision",
                     fmt::format("the saved runs are in {} precision.", name_of(precision())),
                     "Leave the option out, or start again with --overwrite.");
  }
  fix_precision(precision());
}

RunCost Session::run_cost() const {
  RunCost cost = earlier_cost_;
  if (const Backend* local = started_backend()) {
    cost.add({local->name(),
              local->device(),
              options().threads,
              {local->name()},
              steps_,
              stopwatch_.seconds() - compile_seconds(),
              simulating_seconds_});
  }
  return cost;
}

// Returns the description of the job, with notes on the precision, the gains, the back ends and
// MPI.
RunInfo Session::info() const {
  const RunCost cost = run_cost();
  const Point& first = plan().first_point();
  Names notes = precision_choice_.notes;
  for (std::size_t f = 0; f < first.filters.size() && first.n() > 0 && cost.backend != "reference";
       ++f) {
    if (plan().structure().shares_gains[f])
      notes.push_back(fmt::format("All runs share the gains of {}.", first.filters[f].name));
  }
  if (plan().structure().draws_innovations)
    notes.emplace_back("The innovations are drawn directly, because no result needs the state.");
  const KernelPath path = cost.backend == "cpu"
                              ? KernelPath::whole
                              : options().gpu_path.value_or(gpu_path(plan()).path);
  if (cost.backend != "reference" && superposes_events(plan().structure(), path))
    notes.emplace_back(
        "The filter's response to each fault is computed once, and added to every run.");
  if (cost.backend == "cpu" && plan().cells() > 1 && !first.has_priors())
    notes.emplace_back(
        "Noise and fault-free steps that scenarios have in common are simulated once.");
  if (cost.backends.size() > 1)
    notes.push_back(
        fmt::format("The runs come from the {} back ends, which agree only to rounding.",
                    listed(cost.backends)));
  if (const RankCoordinator* coordinator = options().coordinator) {
    const auto [exchanges, bytes_out, bytes_in, seconds] = coordinator->traffic;
    notes.push_back(fmt::format(
        "The runs were shared among {}. Rank 0 spent {:.2g} s on {}, with {} out and {} in.",
        counted(coordinator->size(), "MPI rank"), seconds, counted(exchanges, "exchange"),
        counted(bytes_out, "byte"), with_commas(bytes_in)));
  }
  return {.backend = cost.backend,
          .device = cost.device,
          .precision = name_of(precision()),
          .seed = first.run.seed,
          .threads = cost.threads,
          .steps = cost.steps,
          .seconds = cost.seconds,
          .compile_seconds = compile_seconds(),
          .simulating_seconds = cost.simulating_seconds,
          .notes = notes};
}

std::uint64_t Session::total_threads(const Backend& local) const {
  return std::uint64_t{1} * local.threads().value_or(options().threads) *
         (options().coordinator != nullptr ? options().coordinator->size() : 1);
}

std::uint64_t Session::runs_to_fill_threads() const {
  const Backend* local = started_backend();
  if (local == nullptr) return block_runs;
  return std::max(local->batch_limits().min_runs, block_runs) * total_threads(*local);
}

std::uint64_t Session::runs_to_fill_gpus(std::size_t cells) {
  const BatchLimits limits = backend().batch_limits();
  if (limits.min_runs < block_runs) return block_runs;
  const std::uint64_t runs_per_cell =
      limits.min_runs * total_threads(backend()) / std::min<std::size_t>(cells, limits.max_cells);
  return (runs_per_cell + block_runs - 1) / block_runs * block_runs * shard().count;
}

std::string Session::scratch_key(const CompiledPlan& compiled, const std::string& work) {
  // Runs whose innovations are drawn directly are other runs than those that simulate the state.
  const char* method = compiled.plan->structure().draws_innovations ? "drawn/" : "";
  return fmt::format("{}{}/{}{}", entry::scratch, stage().name, method,
                     digest({encoded(compiled.sweep), name_of(compiled.pass_kind), work}));
}

void Session::erase_scratch() {
  campaign_state_.erase_with_prefix(fmt::format("{}{}/", entry::scratch, stage().name));
}

void Session::write_pass() {
  for (std::size_t i = 0; i < pass_.partial_tallies.size(); ++i)
    campaign_state_.put(pass_.keys[i], pass_.partial_tallies[i]);
}

// Writes the tallies of the pass in progress, and the cost so far, to the campaign state. Both are
// written under one lock. Otherwise runs that finished between the two writes would be counted in
// the cost, but their tally would not be saved.
void Session::update_state() {
  const std::lock_guard lock(mutex_);
  write_pass();
  campaign_state_.put(entry::run_cost, run_cost());
}

void Session::save(bool is_last) {
  if (options().checkpointer == nullptr) return;
  update_state();
  options().checkpointer->save(partial_results, is_last);
}

void Session::tick() {
  Executor::tick();
  if (options().checkpointer != nullptr && options().checkpointer->is_due()) save(false);
}

// Simulates the slices (ranges of runs) of the tasks, on all MPI ranks if there are several, and
// adds their tallies to `pass_`.
void Session::simulate_slices(CompiledPlan& compiled, const std::vector<Task>& tasks,
                              const std::vector<TaskSlice>& slices) {
  (void)backend_of(compiled);  // Any compiling happens here, before the stopwatch starts.
  const Stopwatch stopwatch;
  if (RankCoordinator* coordinator = options().coordinator) {
    coordinator->work(
        *this, compiled, tasks, slices, [&] { tick(); },
        [&](int task, const PartialTally& done, double runs) {
          pass_.partial_tallies[task].add(done);
          if (counts_steps) steps_ += static_cast<std::uint64_t>(done.steps());
          stage().monitor.advance(runs, static_cast<double>(done.steps()));
        });
  } else {
    const int grain = grain_of(tasks.front().cell.run());
    const auto on_tally = [&](int slice, Runs runs, const Tally& tally) {
      const std::lock_guard lock(mutex_);
      pass_.partial_tallies[slices[slice].task].add_runs(runs, tally, grain);
      if (counts_steps) steps_ += static_cast<std::uint64_t>(tally.steps);
    };
    simulate(compiled, tasks, slices, stage().monitor, on_tally, [&] { tick(); });
  }
  simulating_seconds_ += stopwatch.seconds();
}

// Throws SinglePrecisionFailure if the tally has non-finite runs and klarm may switch to double
// precision.
void Session::check_single_precision(const Task& task, const Tally& tally) const {
  const bool is_fixed = options().precision || (options().checkpointer != nullptr &&
                                                options().checkpointer->fixes_precision());
  if (!may_switch_to_double || !tally.has_non_finite_runs() || precision() != Precision::float32 ||
      is_fixed)
    return;
  SinglePrecisionFailure failure;
  failure.note = fmt::format(
      "The runs are in double precision, because some runs of the scenario {} broke down in single "
      "precision.",
      task.cell.name());
  throw failure;
}

// Simulates those runs of the tasks that the campaign state lacks, and returns each task's tally.
std::vector<Tally> Session::tally(CompiledPlan& compiled, const std::vector<Task>& tasks) {
  std::vector<Tally> tallies;
  std::vector<TaskSlice> slices;
  pass_ = {};
  for (int t = 0; const Task& task : tasks) {
    const std::string key =
        task.key.empty() ? scratch_key(compiled, encoded(message_for(task))) : task.key;
    const PartialTally partial_tally =
        campaign_state_.find<PartialTally>(key).value_or(PartialTally());
    const Tally& empty = tallies.emplace_back(empty_tally(task));
    if (!has_shape_of(partial_tally, empty)) throw DamagedState();
    // The runs that were saved earlier count as progress, unless a previous pass has counted them.
    auto saved_runs = static_cast<double>(task.runs.count - task.reported_runs);
    for (const Runs& runs : partial_tally.missing(task.runs, grain_of(task.cell.run()))) {
      slices.push_back({t, runs});
      saved_runs -= static_cast<double>(runs.count);
    }
    stage().runs_before += std::max(saved_runs, 0.0);
    pass_.keys.push_back(key);
    pass_.partial_tallies.push_back(partial_tally);
    ++t;
  }
  if (!slices.empty()) {
    simulate_slices(compiled, tasks, slices);
    write_pass();
  }
  for (std::size_t t = 0; t < tasks.size(); ++t)
    tallies[t].add(pass_.partial_tallies[t].total(tasks[t].runs, grain_of(tasks[t].cell.run())));
  pass_ = {};
  for (const TaskSlice& slice : slices)
    check_single_precision(tasks[slice.task], tallies[slice.task]);
  if (options().checkpointer != nullptr && options().checkpointer->is_due()) save(false);
  return tallies;
}

void Session::adopt(const Task& task, const PartialTally& done) {
  if (!has_shape_of(done, empty_tally(task))) return;
  campaign_state_.put(task.key, done);
  steps_ += static_cast<std::uint64_t>(done.steps());
}

// Returns the levels for a subset simulation of the cell. Unless the campaign state has them, one
// group of trial runs chooses them.
LevelSchedule Session::level_schedule(CompiledPlan& compiled, const Cell& cell, double top,
                                      double probability) {
  const Runs pilot{stream::pilot, group_runs};
  return campaign_state_.find_or_compute(
      scratch_key(compiled, encoded(std::tuple(message_for({cell, pilot}), top, probability))),
      [&] {
        LevelSchedule level_schedule;
        for_each_block({{&backend_of(compiled)}, [&](int) { return cell; }, {pilot}, group_runs, 1},
                       [&](const Block& block, Monitor& monitor) {
                         level_schedule = build_level_schedule(*block.simulators[0], block.first,
                                                               top, probability, monitor);
                       });
        return level_schedule;
      });
}

}  // namespace klarm
