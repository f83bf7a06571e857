// Run-steps a second of each workload on one thread or on the GPUs, and the time to start.
// Compare the cases of one run with each other: a shared machine changes speed between runs.
#include <benchmark/benchmark.h>

#include <iostream>

#include "host/engine/engine.hpp"

namespace klarm {
namespace {

const std::filesystem::path source_dir = KLARM_SOURCE_DIR;

// From the campaign to its rows, as a user would wait for them, with compiling left out.
void time_workload(benchmark::State& state, const std::filesystem::path& path,
                   const Options& options) {
  const auto with_runs = [&](double runs) {
    return Campaign(read_toml(path), {std::to_string(std::llround(runs)), {}, {}});
  };
  double runs = 64;
  try {
    while (run(with_runs(runs), options).run.simulating_seconds < 0.1) runs *= 2;
  } catch (const Unavailable& why) {
    return state.SkipWithError((std::string("skipped: ") + why.what()).c_str());
  }
  const Campaign campaign = with_runs(runs);
  double steps = 0;
  while (state.KeepRunning()) {
    const RunInfo info = run(campaign, options).run;
    // A GPU takes a large part of a second to start, once in a process.
    state.SetIterationTime(info.backend == "cuda" ? info.simulating_seconds : info.seconds);
    steps += static_cast<double>(info.steps);
  }
  state.counters["steps"] = benchmark::Counter(steps, benchmark::Counter::kIsRate);
}

// The demo with a handful of runs, on an empty kernel cache or a filled one.
void time_start(benchmark::State& state, bool is_cold) {
  const auto start = [](const std::filesystem::path& cache) {
    Options options{.backend = BackendChoice::cpu};
    options.toolchain.cache = cache;
    return run(Campaign(read_toml(source_dir / "experiments/boeing-747.toml"), {"16", {}, {}}),
               options);
  };
  const ScratchFolder warm;
  start(warm.path());
  while (state.KeepRunning()) start(is_cold ? ScratchFolder().path() : warm.path());
}

// With a threshold that is given or is first calibrated.
void time_calibration(benchmark::State& state, const std::string& threshold,
                      const std::string& length) {
  const std::string text =
      "[model]\nF = '[1 1; 0 1]'\nQ = '0.01 * [1/3 1/2; 1/2 1]'\nH = '[1 0]'\nR = 1\n"
      "[[detector]]\ntype = 'cusum'\nexcess = 3\n" +
      threshold + "\n[run]\n" + length;
  const Campaign campaign(parse_toml(text, "calibration"));
  while (state.KeepRunning())
    state.SetIterationTime(
        run(campaign, {.backend = BackendChoice::cpu, .threads = 1}).run.seconds);
}

void register_calibration_cases() {
  const std::string fixed = "runs = 5e5\nhorizon = 200\nmetrics = ['false_alarm']",
                    endless = "runs = 2e5\nuntil_alarm = true";
  for (const auto& [name, threshold, length] :
       {std::tuple{"false_alarm/given", "threshold = 7.1", fixed},
        {"false_alarm/calibrated", "calibrate = { false_alarm = 0.01 }", fixed},
        {"arl/given", "threshold = 3.65", endless},
        {"arl/calibrated", "calibrate = { arl = 500 }", endless}}) {
    benchmark::RegisterBenchmark((std::string("calibration/") + name).c_str(), time_calibration,
                                 threshold, length)
        ->UseManualTime()
        ->Unit(benchmark::kMillisecond);
  }
}

// The same CUSUM, built in or as a user would write it.
void time_custom(benchmark::State& state, const std::string& detector, const std::string& model) {
  const ScratchFolder folder;
  write_file(folder.path() / "own.hpp", R"(struct Detector {
    Real g;
    Real step(const Step& s) { return g = max(0, g + s.params.mean * (s.nu[0] - s.params.mean / 2) / s.variance[0]); }
  };)");
  write_file(folder.path() / "campaign.toml",
             "[run]\nruns = 3e5\nhorizon = 200\nmetrics = ['false_alarm']\n[model]\nR = 1\n" +
                 model + "\n[[detector]]\nthreshold = 12\n" + detector);
  const Campaign campaign(read_toml(folder.path() / "campaign.toml"));
  while (state.KeepRunning())
    state.SetIterationTime(
        run(campaign, {.backend = BackendChoice::cpu, .threads = 1}).run.simulating_seconds);
}

void register_custom_cases() {
  for (const auto& [workload, model] :
       {std::pair{"chart", ""}, {"tracker", "F = '[1 1; 0 1]'\nQ = 0.01\nH = '[1 0]'"}}) {
    for (const auto& [name, detector] :
         {std::pair{"built_in", "type = 'cusum'\nmean = 1"},
          {"own", "type = 'custom'\nsource = 'own.hpp'\nparams = { mean = 1 }"}}) {
      benchmark::RegisterBenchmark((std::string("custom/") + workload + "/" + name).c_str(),
                                   time_custom, detector, model)
          ->UseManualTime()
          ->Unit(benchmark::kMillisecond);
    }
  }
}

void register_cases() {
  register_calibration_cases(), register_custom_cases();
  for (const std::filesystem::path path :
       {"bench/workloads/kalman.toml", "bench/workloads/robust.toml", "bench/workloads/ins.toml",
        "experiments/flexible-structure.toml"}) {
    const auto add = [&](const std::string& variant, Options options) {
      options.threads = 1;
      const std::string name = path.stem() / variant;
      benchmark::RegisterBenchmark(name.c_str(), time_workload, source_dir / path, options)
          ->UseManualTime()
          ->Unit(benchmark::kMillisecond);
    };
    for (const InstructionSet& set : usable_instruction_sets()) {
      for (const Precision precision : {Precision::single, Precision::twice}) {
        Options options{.backend = BackendChoice::cpu, .precision = precision};
        options.toolchain.instruction_set = set;
        add(set.name + "/" + name_of(precision), options);
      }
    }
    for (const Precision precision : {Precision::single, Precision::twice}) {
      add(std::string("cuda/") + name_of(precision),
          {.backend = BackendChoice::cuda, .precision = precision});
    }
    add("reference", {.backend = BackendChoice::reference});
  }
  benchmark::RegisterBenchmark("start/cold", time_start, true)
      ->UseRealTime()
      ->Unit(benchmark::kMillisecond);
  benchmark::RegisterBenchmark("start/warm", time_start, false)
      ->UseRealTime()
      ->Unit(benchmark::kMillisecond);
}

}  // namespace
}  // namespace klarm

int main(int argc, char** argv) {
  try {
    benchmark::Initialize(&argc, argv);
    if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
    klarm::register_cases();
    benchmark::RunSpecifiedBenchmarks();
    return 0;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
