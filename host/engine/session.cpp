#include "host/engine/session.hpp"

#include <fmt/format.h>

#include "host/engine/crew.hpp"

namespace klarm {
namespace {

auto shape_of(const Tally& t) {
  return std::array{t.watches.size(),  t.alarm_steps.size(), t.delays.size(), t.pairs.size(),
                    t.gates.size(),    t.sums.size(),        t.series.size(), t.unsound.size(),
                    t.alarming.size(), t.levels.size(),      t.rungs.size()};
}

Tally tally_of_no_runs(const Task& task) {
  if (task.ladder) {
    Tally none;
    none.levels.resize(task.ladder->levels.size()), none.rungs.resize(task.ladder->rungs.size());
    return none;
  }
  Outcomes outcomes;
  outcomes.resize(task.cell.point(), 0);
  return tally_block(task.cell, 0, outcomes);
}

}  // namespace

Session::Session(const Campaign& campaign, const Options& options,
                 const BrokeDownInSingle* breakdown)
    : Workshop(campaign, options),
      ledger_(options.keeper != nullptr ? options.keeper->ledger() : own_ledger_),
      before_(ledger_.find<Effort>(entry::effort).value_or(Effort())) {
  if (breakdown != nullptr) {
    std::erase_if(ledger_.entries,
                  [](const auto& one) { return !one.first.starts_with(entry::all_thresholds); });
    ledger_.put(entry::arithmetic, Arithmetic{Precision::twice, {breakdown->note}});
    before_ = {};
    if (options.crew != nullptr) options.crew->brief_again();
  }
  arithmetic_ = ledger_.remember(entry::arithmetic, [&] {
    return Arithmetic{backend().precision(), pilot_notes()};
  });
  if (options.precision && options.precision != precision() && started_backend() == nullptr) {
    throw InputError("--precision",
                     fmt::format("what is saved was run in {} precision.", name_of(precision())),
                     "Leave the option out, or start again with --overwrite.");
  }
  hold_to(precision());
}

Effort Session::effort() const {
  Effort all = before_;
  if (const Backend* own = started_backend()) {
    all.add({own->name(),
             own->device(),
             options().threads,
             {own->name()},
             steps_,
             stopwatch_.seconds() - compile_seconds(),
             simulating_seconds_});
  }
  return all;
}

RunInfo Session::info() const {
  const Effort all = effort();
  const Point& first = plan().first_point();
  Names notes = arithmetic_.notes;
  for (std::size_t f = 0; f < first.filters.size() && first.n() > 0 && all.backend != "reference";
       ++f) {
    if (plan().structure().shares_gains[f])
      notes.push_back(fmt::format("All runs share the gains of {}.", first.filters[f].name));
  }
  if (all.backends.size() > 1)
    notes.push_back(
        fmt::format("The runs come from the {} back ends, which agree only to rounding.",
                    listed(all.backends)));
  if (const Crew* crew = options().crew) {
    const auto [exchanges, out, in, seconds] = crew->traffic;
    notes.push_back(fmt::format(
        "The runs were shared among {}. Rank 0 spent {:.2g} s on {}, with {} out and {} in.",
        counted(crew->size(), "MPI rank"), seconds, counted(exchanges, "exchange"),
        counted(out, "byte"), with_commas(in)));
  }
  return {.backend = all.backend,
          .device = all.device,
          .precision = name_of(precision()),
          .seed = first.run.seed,
          .threads = all.threads,
          .steps = all.steps,
          .seconds = all.seconds,
          .compile_seconds = compile_seconds(),
          .simulating_seconds = all.simulating_seconds,
          .notes = notes};
}

std::uint64_t Session::workers(const Backend& own) const {
  return std::uint64_t{1} * own.threads().value_or(options().threads) *
         (options().crew != nullptr ? options().crew->size() : 1);
}

std::uint64_t Session::width() const {
  const Backend* own = started_backend();
  if (own == nullptr) return block_runs;
  return std::max(own->batch_limits().least_runs, block_runs) * workers(*own);
}

std::uint64_t Session::runs_to_fill_gpus(std::size_t cells) {
  const BatchLimits limits = backend().batch_limits();
  if (limits.least_runs < block_runs) return block_runs;
  const std::uint64_t each =
      limits.least_runs * workers(backend()) / std::min<std::size_t>(cells, limits.most_cells);
  return (each + block_runs - 1) / block_runs * block_runs * shard().count;
}

std::string Session::scratch_name(const Bench& bench, const std::string& work) {
  return fmt::format("{}{}/{}", entry::scratch, stage().name,
                     digest({encoded(bench.along), name_of(bench.use), work}));
}

void Session::forget_scratch() {
  ledger_.forget(fmt::format("{}{}/", entry::scratch, stage().name));
}

void Session::write_pass() {
  for (std::size_t i = 0; i < pass_.accounts.size(); ++i)
    ledger_.put(pass_.names[i], pass_.accounts[i]);
}

// Under one lock, or a block that ends in between would be counted and not saved.
void Session::note_effort() {
  const std::lock_guard lock(mutex_);
  write_pass(), ledger_.put(entry::effort, effort());
}

void Session::save(bool is_last) {
  if (options().keeper != nullptr) note_effort(), options().keeper->save(so_far, is_last);
}

void Session::tick() {
  Workshop::tick();
  if (options().keeper != nullptr && options().keeper->is_due()) save(false);
}

void Session::carry_out(Bench& bench, const std::vector<Task>& tasks,
                        const std::vector<Piece>& pieces) {
  (void)backend_of(bench);
  const Stopwatch stopwatch;
  if (Crew* crew = options().crew) {
    crew->work(
        *this, bench, tasks, pieces, [&] { tick(); },
        [&](int task, const Account& done, double runs) {
          pass_.accounts[task].add(done), steps_ += static_cast<std::uint64_t>(done.steps());
          stage().monitor.advance(runs, static_cast<double>(done.steps()));
        });
  } else {
    const int grain = grain_of(tasks.front().cell.run());
    const auto enter = [&](int piece, Runs runs, const Tally& tally) {
      const std::lock_guard lock(mutex_);
      pass_.accounts[pieces[piece].task].enter(runs, tally, grain);
      steps_ += static_cast<std::uint64_t>(tally.steps);
    };
    simulate(bench, tasks, pieces, stage().monitor, enter, [&] { tick(); });
  }
  simulating_seconds_ += stopwatch.seconds();
}

void Session::stop_at_breakdown(const Task& task, const Tally& tally) const {
  const bool is_fixed =
      options().precision || (options().keeper != nullptr && options().keeper->fixes_precision());
  if (!stops_at_breakdown || tally.failed == 0 || precision() != Precision::single || is_fixed)
    return;
  BrokeDownInSingle breakdown;
  breakdown.note = fmt::format(
      "The runs are in double precision, because some of the scenario {} broke down in single.",
      task.cell.name());
  throw breakdown;
}

std::vector<Tally> Session::tally(Bench& bench, const std::vector<Task>& tasks) {
  std::vector<Tally> tallies;
  std::vector<Piece> pieces;
  pass_ = {};
  for (int t = 0; const Task& task : tasks) {
    const std::string name =
        task.name.empty() ? scratch_name(bench, encoded(order_for(task))) : task.name;
    const Account account = ledger_.find<Account>(name).value_or(Account());
    const Tally& none = tallies.emplace_back(tally_of_no_runs(task));
    if ((!account.done.empty() && shape_of(account.whole) != shape_of(none)) ||
        (account.tail.count > 0 && shape_of(account.of_tail) != shape_of(none)))
      throw Damaged();
    auto had = static_cast<double>(task.runs.count - task.counted);
    for (const Runs& runs : account.missing(task.runs, grain_of(task.cell.run())))
      pieces.push_back({t, runs}), had -= static_cast<double>(runs.count);
    stage().runs_before += std::max(had, 0.0);
    pass_.names.push_back(name), pass_.accounts.push_back(account), ++t;
  }
  if (!pieces.empty()) carry_out(bench, tasks, pieces), write_pass();
  for (std::size_t t = 0; t < tasks.size(); ++t)
    tallies[t].add(pass_.accounts[t].total(tasks[t].runs, grain_of(tasks[t].cell.run())));
  pass_ = {};
  for (const Piece& piece : pieces) stop_at_breakdown(tasks[piece.task], tallies[piece.task]);
  if (options().keeper != nullptr && options().keeper->is_due()) save(false);
  return tallies;
}

Ladder Session::ladder(Bench& bench, const Cell& cell, double top, double chance) {
  const Runs pilot{stream::pilot, group_runs};
  return ledger_.remember(
      scratch_name(bench, encoded(std::tuple(order_for({cell, pilot}), top, chance))), [&] {
        Ladder ladder;
        work_through({{&backend_of(bench)}, [&](int) { return cell; }, {pilot}, group_runs, 1},
                     [&](const Block& block, Monitor& monitor) {
                       ladder =
                           build_ladder(*block.simulators[0], block.first, top, chance, monitor);
                     });
        return ladder;
      });
}

}  // namespace klarm
