#include "host/engine/workshop.hpp"

#include <fmt/format.h>

#include <future>
#include <mutex>

#include "host/backend/cpu/cpu.hpp"
#include "host/backend/cuda/cuda.hpp"
#include "host/backend/reference/custom.hpp"
#include "host/backend/reference/reference.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

// A tenth of what verify allows in single precision, so that what the pilot passes passes there.
constexpr double pilot_tolerance = 1e-4;

// As large as the back end likes, yet enough of them for all its threads.
int block_size(const Backend& backend, const RunSettings& run, const Schedule& schedule) {
  const int least = grain_of(run);
  if (run.job == Job::series || (run.job == Job::climb && !backend.threads())) return least;
  double total = 0;
  for (const Runs& runs : schedule.runs) total += static_cast<double>(runs.count);
  int size = backend.runs_at_once();
  while (size > least && total / size < schedule.threads) size /= 2;
  return size;
}

}  // namespace

Workshop::Workshop(const Campaign& campaign, const Options& options)
    : options_(options),
      precision_(options.precision),
      benches_(campaign),
      rows_(benches_[Use::rows]) {}

const Backend& Workshop::backend() {
  if (!rows_.backend) choose_backend();
  return *rows_.backend;
}

void Workshop::choose_backend() {
  const Stopwatch compiling;
  // First, so that a user's mistake is reported as that.
  if (reference::load_custom_parts(plan().first_point(), options_.toolchain))
    compile_seconds_ += compiling.seconds();
  if (options_.backend == BackendChoice::reference) {
    if (precision_ == Precision::single) {
      throw InputError(
          "--precision", "the reference back end works only in double.",
          options_.precision
              ? "Leave the option out."
              : "The saved runs are in single. Name another back end, or give --overwrite.");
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
    if (precision_ == Precision::single && !options_.precision)
      throw;  // the saved runs are in single
    options_.on_warning(fmt::format(
        "Running on the reference back end, which is hundreds of times slower. {}", why.what()));
    rows_.backend = std::make_unique<ReferenceBackend>();
  }
}

std::shared_ptr<const Specialisation> Workshop::specialise(const Plan& plan) const {
  const bool has_paths = gpus_ && plan.first_point().run.job == Job::rows;
  return std::make_shared<const Specialisation>(
      plan, has_paths ? options_.gpu_path.value_or(gpu_path(plan).path) : Path::whole);
}

std::unique_ptr<Backend> Workshop::load(const std::shared_ptr<const Specialisation>& kernel,
                                        Precision precision) const {
  if (gpus_) return make_cuda_backend(gpus_, kernel, precision, options_.toolchain, cache_.value());
  return std::make_unique<CpuBackend>(kernel, precision, options_.toolchain, cache_.value());
}

void Workshop::start(BackendChoice choice) {
  gpus_ = choice == BackendChoice::cuda ? open_gpus(options_.gpu_share) : nullptr;
  const auto kernel = specialise(plan());
  if (!cache_ && !cache_.emplace(options_.toolchain.cache).problem().empty())
    options_.on_warning(cache_->problem());

  const Stopwatch compiling;
  std::future<std::unique_ptr<Backend>> other;
  if (!precision_)
    other = std::async(std::launch::async, [&] { return load(kernel, Precision::twice); });
  std::unique_ptr<Backend> first = load(kernel, precision_.value_or(Precision::single));
  std::unique_ptr<Backend> twice = other.valid() ? other.get() : nullptr;
  if (first->was_compiled() || (twice && twice->was_compiled()))
    compile_seconds_ += compiling.seconds();

  const auto place = twice ? where_single_fails(*first, *twice) : std::nullopt;
  rows_.backend = place ? std::move(twice) : std::move(first);
  try_out_gpu(rows_);
  if (place)
    notes_.push_back(
        fmt::format("Double precision, because single parted from it in a pilot of {}.", *place));
}

const Backend& Workshop::backend_of(Bench& bench) {
  if (backend().name() == "reference" && !bench.backend)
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
void Workshop::try_out_gpu(const Bench& bench) const {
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

int Workshop::pilot_runs(const RunSettings& run) {
  return run.until_alarm ? 32 : std::clamp(32768 / run.horizon, 16, 256);
}

// A decision within rounding of its threshold parts the odd run, and that does no harm.
std::optional<std::string> Workshop::where_single_fails(const Backend& single,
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

void Workshop::begin(const char* stage, double runs) { stage_.emplace(stage, runs, options_.stop); }

void Workshop::tick() {
  const Stage& now = stage();
  if (!options_.on_progress) return;
  options_.on_progress({now.name, (now.runs_before + now.monitor.runs()) / now.runs,
                        now.monitor.steps(), now.stopwatch.seconds(), now.runs_before / now.runs});
}

void Workshop::work_through(Schedule schedule,
                            const std::function<void(const Block&, Monitor&)>& work) {
  schedule.tick = [&] { tick(); };
  for_each_block(schedule, [&](const Block& block) { work(block, stage().monitor); });
}

void Workshop::simulate(const Bench& bench, const std::vector<Task>& tasks,
                        const std::vector<Piece>& pieces, Monitor& monitor, const Enter& enter,
                        const std::function<void()>& tick, double seconds) const {
  const Backend& backend = *bench.backend;
  const RunSettings& run = tasks.front().cell.run();
  Schedule schedule{{&backend}, [&](int task) { return tasks[task].cell; },   {},
                    0,          backend.threads().value_or(options_.threads), tick};
  for (const Piece& piece : pieces)
    schedule.runs.push_back(piece.runs), schedule.cells.push_back(piece.task);
  schedule.block_size = block_size(backend, run, schedule), schedule.seconds = seconds;
  // A block that is under way can be neither saved nor shared out.
  if (options_.keeper != nullptr || std::isfinite(seconds))
    schedule.first_block_size = grain_of(run);
  std::mutex mutex;
  for_each_block(schedule, [&](const Block& block) {
    const Simulator& simulator = *block.simulators[0];
    const Ladder* ladder = tasks[pieces[block.index].task].ladder.get();
    const Tally tally = ladder != nullptr
                            ? climb(simulator, *ladder, block.first, block.count, monitor)
                            : simulator.tally(block.first, block.count, monitor);
    const std::lock_guard lock(mutex);
    enter(block.index, {block.first, static_cast<std::uint64_t>(block.count)}, tally);
  });
}

std::vector<Agreement> Workshop::compare_backends(Schedule schedule, double tolerance) {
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
    cells[block.index].add(agreement);
  });
  return cells;
}

}  // namespace klarm
