#include "host/engine/session.hpp"

#include <fmt/format.h>

#include <future>
#include <mutex>

#include "host/backend/cpu/cpu.hpp"
#include "host/backend/cuda/cuda.hpp"
#include "host/backend/reference/reference.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

// A tenth of what verify allows in single precision, so that what the pilot passes passes there.
constexpr double pilot_tolerance = 1e-4;

// As large as the back end likes, yet enough of them for all its threads. Only whole numbers, which
// any cut adds up alike, may go in less than a block.
int block_size(const Backend& backend, const RunSettings& run, const Schedule& schedule) {
  constexpr int small_block = 256;
  if (run.job == Job::series) return small_block;  // its runs are large
  const int least = run.job == Job::climb                ? group_runs
                    : run.metrics.sums_per_filter() == 0 ? small_block
                                                         : block_runs;
  if (run.job == Job::climb && !backend.threads()) return least;
  double total = 0;
  for (const Runs& runs : schedule.runs) total += static_cast<double>(runs.count);
  int size = backend.runs_at_once();
  while (size > least && total / size < schedule.threads) size /= 2;
  return size;
}

}  // namespace

Bench& Benches::operator[](Use use) {
  if (!benches_.contains(use)) benches_.emplace(use, Bench{plan_for(campaign_, use)});
  return benches_.at(use);
}

Cell shortened(const Cell& cell, int steps) {
  if (cell.run().horizon <= steps) return cell;
  return cell.with([&](Point& point) {
    point.run.horizon = steps, point.run.burn_in = 0;
    for (Detector& detector : point.detectors)
      detector.start = 1, detector.persistence = std::min(detector.persistence, steps);
  });
}

Session::Session(const Campaign& campaign, const Options& options)
    : options_(options), benches_(campaign), rows_(benches_[Use::rows]) {
  choose_backend();
}

void Session::choose_backend() {
  if (options_.backend == BackendChoice::reference) {
    if (options_.precision == Precision::single) {
      throw InputError("--precision", "the reference back end works only in double.",
                       "Leave the option out.");
    }
    rows_.backend = std::make_unique<ReferenceBackend>();
    return;
  }
  if (options_.backend != BackendChoice::automatic) return start(options_.backend);
  try {
    if (is_built_with_cuda) return start(BackendChoice::cuda);
  } catch (const Unavailable& why) {
    options_.on_warning(fmt::format("Running on the CPU. {}", why.what()));
  }
  try {
    start(BackendChoice::cpu);
  } catch (const Unavailable& why) {
    options_.on_warning(fmt::format(
        "Running on the reference back end, which is hundreds of times slower. {}", why.what()));
    rows_.backend = std::make_unique<ReferenceBackend>();
  }
}

std::shared_ptr<const Specialisation> Session::specialise(const Plan& plan) const {
  const bool has_paths = gpus_ && plan.first_point().run.job == Job::rows;
  return std::make_shared<const Specialisation>(
      plan, has_paths ? options_.gpu_path.value_or(gpu_path(plan).path) : Path::whole);
}

std::unique_ptr<Backend> Session::load(const std::shared_ptr<const Specialisation>& kernel,
                                       Precision precision) const {
  if (gpus_) return make_cuda_backend(gpus_, kernel, precision, options_.toolchain, cache_.value());
  return std::make_unique<CpuBackend>(kernel, precision, options_.toolchain, cache_.value());
}

void Session::start(BackendChoice choice) {
  gpus_ = choice == BackendChoice::cuda ? open_gpus() : nullptr;
  const auto kernel = specialise(plan());
  if (!cache_ && !cache_.emplace(options_.toolchain.cache).problem().empty())
    options_.on_warning(cache_->problem());

  const Stopwatch compiling;
  std::future<std::unique_ptr<Backend>> other;
  if (!options_.precision)
    other = std::async(std::launch::async, [&] { return load(kernel, Precision::twice); });
  std::unique_ptr<Backend> first = load(kernel, options_.precision.value_or(Precision::single));
  std::unique_ptr<Backend> twice = other.valid() ? other.get() : nullptr;
  if (first->was_compiled() || (twice && twice->was_compiled()))
    compile_seconds_ = compiling.seconds();

  const auto place = twice ? where_single_fails(*first, *twice) : std::nullopt;
  rows_.backend = place ? std::move(twice) : std::move(first);
  try_out_gpu(rows_);
  if (place)
    notes_.push_back(
        fmt::format("Double precision, because single parted from it in a pilot of {}.", *place));
  for (std::size_t f = 0; f < plan().first_point().filters.size(); ++f) {
    if (!plan().structure().shares_gains[f] || plan().first_point().n() == 0) continue;
    notes_.push_back(
        fmt::format("All runs share the gains of {}.", plan().first_point().filters[f].name));
  }
}

const Backend& Session::backend_of(Bench& bench) {
  if (!bench.backend && backend().name() == "reference")
    bench.backend = std::make_unique<ReferenceBackend>();
  if (bench.backend) return *bench.backend;
  const Stopwatch compiling;
  bench.backend = load(specialise(*bench.plan), backend().precision());
  if (bench.backend->was_compiled()) compile_seconds_ += compiling.seconds();
  try_out_gpu(bench);
  return *bench.backend;
}

// Each campaign gets new code from a compiler that has been seen to err, for a device that no test
// may have met. The tolerance is loose, as this looks for wrong code and not for rounding.
void Session::try_out_gpu(const Bench& bench) const {
  constexpr int runs = 3, steps = 6;
  constexpr double tolerance = 0.02;
  if (!gpus_ || !options_.tries_out_gpu) return;
  const Cell cell = shortened(bench.plan->cell(bench.plan->cells() - 1), steps);
  const Point& point = cell.point();
  const auto simulate = [&](const Backend& backend) {
    Outcomes outcomes;
    Monitor monitor(options_.stop);
    outcomes.resize(point, runs);
    backend.prepare(cell)->simulate(0, outcomes, monitor);
    return outcomes;
  };
  Agreement agreement;
  if (point.run.job == Job::climb) {
    agreement = compare_climbs(*bench.backend->prepare(cell), *ReferenceBackend().prepare(cell),
                               4 * runs, tolerance);
  } else {
    Outcomes trusted = simulate(ReferenceBackend());
    // At this tolerance the margins would excuse too much.
    trusted.watch_margin = trusted.filter_margin = trusted.detector_margin = Eigen::ArrayXXd();
    agreement = compare(point, 0, simulate(*bench.backend), trusted, tolerance);
  }
  if (2 * agreement.different < agreement.runs) return;
  throw Unavailable(fmt::format(
      "The GPU's kernel disagrees with the reference on this campaign: {}. Try --precision double "
      "or --backend cpu, and please report it with the output of klarm doctor.",
      agreement.first_difference));
}

int Session::pilot_runs(const RunSettings& run) {
  return run.until_alarm ? 32 : std::clamp(32768 / run.horizon, 16, 256);
}

// A decision within rounding of its threshold parts the odd run, and that does no harm.
std::optional<std::string> Session::where_single_fails(const Backend& single,
                                                       const Backend& twice) {
  constexpr int endless_pilot = 1024;  // steps, where an alarm may never come
  const auto pilot_cell = [&](int index) {
    const Cell cell = plan().cell(index);
    const bool is_endless = cell.run().until_alarm &&
                            (cell.run().is_rare || cell.run().solve || cell.point().calibrates());
    return is_endless ? shortened(cell, endless_pilot) : cell;
  };
  Schedule schedule{{&single, &twice}, pilot_cell, {}, block_runs, options_.threads};
  for (int cell = 0; cell < plan().cells(); ++cell)
    schedule.runs.push_back(
        {stream::rows, static_cast<std::uint64_t>(pilot_runs(plan().run(cell)))});
  begin("pilot", 2.0 * plan().cells() * pilot_runs(plan().run(0)));
  const std::vector<Agreement> cells = compare_backends(schedule, pilot_tolerance);
  for (int cell = 0; cell < plan().cells(); ++cell) {
    if (cells[cell].different > 1 + cells[cell].runs / 64) return plan().cell(cell).name();
  }
  return std::nullopt;
}

void Session::begin(const char* stage, double runs) { stage_.emplace(stage, runs, options_.stop); }

void Session::work_through(Schedule schedule,
                           const std::function<void(const Block&, Monitor&)>& work) {
  Stage& stage = stage_.value();
  if (options_.on_progress) {
    schedule.tick = [&] {
      options_.on_progress({stage.name, stage.monitor.runs() / stage.runs, stage.monitor.steps(),
                            stage.stopwatch.seconds()});
    };
  }
  for_each_block(schedule, [&](const Block& block) { work(block, stage.monitor); });
}

std::vector<Tally> Session::tally(Bench& bench, const std::vector<Task>& tasks) {
  if (tasks.empty()) return {};
  const Backend& backend = backend_of(bench);
  const Stopwatch stopwatch;
  Schedule schedule{{&backend},
                    [&](int task) { return tasks[task].cell; },
                    {},
                    0,
                    backend.threads().value_or(options_.threads)};
  for (const Task& task : tasks) schedule.runs.push_back(task.runs);
  schedule.block_size = block_size(backend, tasks.front().cell.run(), schedule);
  std::vector<Tally> tallies(tasks.size());
  std::mutex mutex;
  work_through(schedule, [&](const Block& block, Monitor& monitor) {
    const Simulator& simulator = *block.simulators[0];
    const Ladder* ladder = tasks[block.cell_index].ladder.get();
    const Tally tally = ladder != nullptr
                            ? climb(simulator, *ladder, block.first, block.count, monitor)
                            : simulator.tally(block.first, block.count, monitor);
    const std::lock_guard lock(mutex);
    tallies[block.cell_index].add(tally);
    steps_ += static_cast<std::uint64_t>(tally.steps);
  });
  simulating_seconds_ += stopwatch.seconds();
  return tallies;
}

Ladder Session::ladder(Bench& bench, const Cell& cell, double top, double chance) {
  Ladder ladder;
  work_through({{&backend_of(bench)},
                [&](int) { return cell; },
                {{stream::pilot, group_runs}},
                group_runs,
                1},
               [&](const Block& block, Monitor& monitor) {
                 ladder = build_ladder(*block.simulators[0], block.first, top, chance, monitor);
               });
  return ladder;
}

std::vector<Agreement> Session::compare_backends(Schedule schedule, double tolerance) {
  const bool checks_tallies = schedule.backends[1]->name() == "reference";
  std::vector<Agreement> cells(schedule.runs.size());
  std::mutex mutex;
  work_through(std::move(schedule), [&](const Block& block, Monitor& monitor) {
    std::array<Outcomes, 2> outcomes;
    for (std::size_t i = 0; i < outcomes.size(); ++i) {
      outcomes.at(i).resize(block.cell.point(), block.count);
      block.simulators[i]->simulate(block.first, outcomes.at(i), monitor);
    }
    Agreement agreement =
        compare(block.cell.point(), block.first, outcomes[0], outcomes[1], tolerance);
    // A GPU reduces its records itself, and that must be checked too.
    if (Monitor unwatched(options_.stop);
        checks_tallies && block.simulators[0]->tally(block.first, block.count, unwatched) !=
                              tally_block(block.cell, block.first, outcomes[0])) {
      agreement.add({.different = 1,
                     .first_different = block.first,
                     .first_difference = "its block's tally is not the sum of its runs, as it is"});
    }
    const std::lock_guard lock(mutex);
    cells[block.cell_index].add(agreement);
  });
  return cells;
}

RunInfo Session::info() const {
  return {.backend = backend().name(),
          .device = backend().device(),
          .precision = name_of(backend().precision()),
          .seed = plan().first_point().run.seed,
          .threads = options_.threads,
          .steps = steps_,
          .seconds = seconds(),
          .compile_seconds = compile_seconds_,
          .simulating_seconds = simulating_seconds_,
          .notes = notes_};
}

}  // namespace klarm
