#include "host/engine/session.hpp"

#include <fmt/format.h>

#include <future>
#include <mutex>
#include <numeric>

#include "host/backend/cpu/cpu.hpp"
#include "host/backend/cuda/cuda.hpp"
#include "host/backend/reference/reference.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

// A tenth of what verify allows in single precision, so that what the pilot passes passes there.
constexpr double pilot_tolerance = 1e-4;

}  // namespace

Session::Session(const Campaign& campaign, const Options& options)
    : options_(options), plan_(campaign) {
  choose_backend();
}

void Session::choose_backend() {
  if (options_.backend == BackendChoice::reference) {
    if (options_.precision == Precision::single) {
      throw InputError("--precision", "the reference back end works only in double.",
                       "Leave the option out.");
    }
    backend_ = std::make_unique<ReferenceBackend>();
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
    backend_ = std::make_unique<ReferenceBackend>();
  }
}

void Session::start(BackendChoice choice) {
  const std::shared_ptr<Gpus> gpus = choice == BackendChoice::cuda ? open_gpus() : nullptr;
  const auto kernel = std::make_shared<const Specialisation>(
      plan_, gpus ? options_.gpu_path.value_or(gpu_path(plan_).path) : Path::whole);
  const KernelCache cache(options_.toolchain.cache);
  if (!cache.problem().empty()) options_.on_warning(cache.problem());
  const auto load = [&](Precision precision) -> std::unique_ptr<Backend> {
    if (gpus) return make_cuda_backend(gpus, kernel, precision, options_.toolchain, cache);
    return std::make_unique<CpuBackend>(kernel, precision, options_.toolchain, cache);
  };

  const Stopwatch compiling;
  std::future<std::unique_ptr<Backend>> other;
  if (!options_.precision) other = std::async(std::launch::async, load, Precision::twice);
  std::unique_ptr<Backend> first = load(options_.precision.value_or(Precision::single));
  std::unique_ptr<Backend> twice = other.valid() ? other.get() : nullptr;
  if (first->was_compiled() || (twice && twice->was_compiled()))
    compile_seconds_ = compiling.seconds();

  const auto place = twice ? where_single_fails(*first, *twice) : std::nullopt;
  backend_ = place ? std::move(twice) : std::move(first);
  if (gpus && options_.tries_out_gpu) try_out_gpu();
  if (place)
    notes_.push_back(
        fmt::format("Double precision, because single parted from it in a pilot of {}.", *place));
  for (std::size_t f = 0; f < plan_.first_point().filters.size(); ++f) {
    if (!plan_.structure().shares_gains[f] || plan_.first_point().n() == 0) continue;
    notes_.push_back(
        fmt::format("All runs share the gains of {}.", plan_.first_point().filters[f].name));
  }
}

// Each campaign gets new code from a compiler that has been seen to err, for a device that no test
// may have met. The tolerance is loose, as this looks for wrong code and not for rounding.
void Session::try_out_gpu() const {
  constexpr int runs = 3, steps = 6;
  Cell cell = plan_.cell(plan_.cells() - 1);
  const auto shortened = std::make_shared<PointPlan>(*cell.plan);
  Point& point = shortened->point;
  point.run.horizon = std::min(point.run.horizon, steps), point.run.burn_in = 0;
  for (Detector& detector : point.detectors)
    detector.start = 1, detector.persistence = std::min(detector.persistence, point.run.horizon);
  cell.plan = shortened;

  const auto simulate = [&](const Backend& backend) {
    Outcomes outcomes;
    Monitor monitor(options_.stop);
    outcomes.resize(point, runs);
    backend.prepare(cell)->simulate(0, outcomes, monitor);
    return outcomes;
  };
  Outcomes trusted = simulate(ReferenceBackend());
  // At this tolerance the margins would excuse too much.
  trusted.watch_margin = trusted.filter_margin = trusted.detector_margin = Eigen::ArrayXXd();
  const Agreement agreement = compare(point, 0, simulate(*backend_), trusted, 0.02);
  if (2 * agreement.different < runs) return;
  throw Unavailable(fmt::format(
      "The GPU's kernel disagrees with the reference on this campaign: {}. Try --precision double "
      "or --backend cpu, and please report it with the output of klarm doctor.",
      agreement.first_difference));
}

Schedule Session::schedule(std::vector<std::uint64_t> runs) const {
  const int threads = backend_->threads().value_or(options_.threads);
  const double total = std::accumulate(runs.begin(), runs.end(), 0.0);
  int size = backend_->runs_at_once();
  while (size > block_runs && total / size < threads) size /= 2;
  return {{backend_.get()}, std::move(runs), size, threads};
}

int Session::pilot_runs(const RunSettings& run) {
  return run.until_alarm ? 32 : std::clamp(32768 / run.horizon, 16, 256);
}

// A decision within rounding of its threshold parts the odd run, and that does no harm.
std::optional<std::string> Session::where_single_fails(const Backend& single,
                                                       const Backend& twice) const {
  Schedule schedule{{&single, &twice}, {}, block_runs, options_.threads};
  for (int cell = 0; cell < plan_.cells(); ++cell)
    schedule.runs.push_back(pilot_runs(plan_.run(cell)));
  const std::vector<Agreement> cells = compare_backends("pilot", schedule, pilot_tolerance);
  for (int cell = 0; cell < plan_.cells(); ++cell) {
    if (cells[cell].different > 1 + cells[cell].runs / 64) return plan_.cell(cell).name();
  }
  return std::nullopt;
}

void Session::work_through(const char* stage, Schedule schedule,
                           const std::function<void(const Block&, Monitor&)>& work) const {
  Monitor monitor(options_.stop);
  const Stopwatch stopwatch;
  const double runs = std::accumulate(schedule.runs.begin(), schedule.runs.end(), 0.0) *
                      static_cast<double>(schedule.backends.size());
  if (options_.on_progress) {
    schedule.tick = [&] {
      options_.on_progress({stage, monitor.runs() / runs, monitor.steps(), stopwatch.seconds()});
    };
  }
  for_each_block(plan_, schedule, [&](const Block& block) { work(block, monitor); });
}

std::vector<Agreement> Session::compare_backends(const char* stage, Schedule schedule,
                                                 double tolerance) const {
  const bool checks_tallies = schedule.backends[1]->name() == "reference";
  std::vector<Agreement> cells(plan_.cells());
  std::mutex mutex;
  work_through(stage, std::move(schedule), [&](const Block& block, Monitor& monitor) {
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
  return {.backend = backend_->name(),
          .device = backend_->device(),
          .precision = name_of(backend_->precision()),
          .seed = plan_.first_point().run.seed,
          .threads = options_.threads,
          .seconds = stopwatch_.seconds() - compile_seconds_,
          .compile_seconds = compile_seconds_,
          .notes = notes_};
}

}  // namespace klarm
