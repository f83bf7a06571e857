// What a feature costs on one thread: each case stands beside the one that it is compared with.
#include <benchmark/benchmark.h>
#include <fmt/format.h>

#include "host/engine/engine.hpp"
#include "tests/support/folders.hpp"

namespace klarm::costs {
namespace {

// All of it, from the campaign to its rows and their exact values, but compiling.
void time_campaign(benchmark::State& state, const std::string& text) {
  const ScratchFolder folder;
  write_file(folder.path() / "own.hpp", R"(struct Detector {
    Real g;
    Real step(const Step& s) { return g = max(0, g + s.params.mean * (s.nu[0] - s.params.mean / 2) / s.variance[0]); }
  };)");
  write_file(folder.path() / "campaign.toml", text);
  const Campaign campaign(read_toml(folder.path() / "campaign.toml"));
  double steps = 0;
  while (state.KeepRunning()) {
    const RunInfo info = run(campaign, {.backend = BackendChoice::cpu, .threads = 1}).run;
    state.SetIterationTime(info.seconds), steps += static_cast<double>(info.steps);
  }
  state.counters["steps"] = benchmark::Counter(steps, benchmark::Counter::kIsRate);
}

void in_seconds(benchmark::internal::Benchmark* benchmark) {
  benchmark->UseManualTime()->Unit(benchmark::kSecond)->Iterations(1);
}

#define COST(group, name, text) \
  BENCHMARK_CAPTURE(time_campaign, name, text)->Name(#group "/" #name)->Apply(in_seconds)

// The model of the workload `kalman`.
std::string tracker() {
  return R"(
    [model]
    F.blocks = ["[1 1; 0 1]", "[1 1; 0 1]"]
    Q = { blocks = ["[1/3 1/2; 1/2 1]", "[1/3 1/2; 1/2 1]"], times = 0.01 }
    H = "[1 0 0 0; 0 0 1 0]"
    R = 1
    P0 = 1
  )";
}

// And its fault.
std::string faulty(const char* runs, const char* variance = "3") {
  return tracker() + fmt::format(R"(
    [[fault]]
    name = "noisy"
    type = "anomaly"
    channels = [1]
    variance = {}
    onset = 101
    [run]
    runs = {}
    horizon = 200
    scenarios = ["noisy"]
    metrics = ["false_alarm", "rmse"]
  )",
                                 variance, runs);
}

std::string cusum(const char* threshold) {
  return fmt::format("[[detector]]\ntype = 'cusum'\nchannels = [1]\nexcess = 3\n{}\n", threshold);
}

// The thresholds span false alarms from about 0.1 to 0.001.
std::string ten_detectors() {
  const std::vector<std::tuple<const char*, double, double>> all = {
      {"'chi2'", 14, 1},
      {"'chi2'\nwindow = 5", 28, 1.5},
      {"'cusum'\nchannels = [1]\nexcess = 3", 4, 0.5},
      {"'cusum'\nchannels = [1]\nshift = 1", 5, 0.5},
      {"'cusum'\nexcess = 3", 4, 0.5},
      {"'chi2_cusum'\ndrift = 3", 14, 2},
      {"'shiryaev_roberts'\nchannels = [1]\nexcess = 3", 6, 0.5},
      {"'ewma'\nweight = 0.2", 13, 1},
      {"'gate'", 3.4, 0.15},
      {"'llr'\nchannels = [1]\nexcess = 3\nwindow = 8", 4, 0.4}};
  std::string text;
  for (int d = 0; const auto& [type, lowest, stride] : all) {
    text += fmt::format("[[detector]]\nname = 'd{}'\ntype = {}\nthreshold = [", ++d, type);
    for (int t = 0; t < 10; ++t) text += fmt::format("{}, ", lowest + t * stride);
    text += "]\n";
  }
  return text;
}

COST(detectors, one, faulty("4e6") + cusum("threshold = 6"));
COST(detectors, ten_by_ten, faulty("4e6") + ten_detectors());

COST(sweep, one_point, faulty("1e7") + cusum("threshold = 6"));
COST(sweep, thousand_points,
     faulty("1e4", "'size'") + cusum("threshold = 6") +
         "[parameters]\nsize = { from = 1, to = 5, count = 1000 }");

// The ratio of their steps a second is at most the share of lanes that are busy. The ARL is 550.
std::string endless() { return tracker() + "[run]\nruns = 5e5\nuntil_alarm = true\n"; }
COST(until_alarm, all_lanes_busy,
     tracker() + "[run]\nruns = 5e5\nhorizon = 550\n" + cusum("threshold = 50"));
COST(until_alarm, stopping, endless() + cusum("threshold = 3.65"));

std::string quiet() {
  return tracker() + "[run]\nruns = 1e6\nhorizon = 200\nmetrics = ['false_alarm']\n";
}
COST(false_alarm, given, quiet() + cusum("threshold = 7.1"));
COST(false_alarm, calibrated, quiet() + cusum("calibrate.false_alarm = 0.01"));
COST(arl, given, endless() + cusum("threshold = 3.65"));
COST(arl, calibrated, endless() + cusum("calibrate.arl = 550"));

// With no filter, the detector is as large a part of a step as it can be.
std::string chart() {
  return "[run]\nruns = 4e6\nhorizon = 200\nmetrics = ['false_alarm']\n[model]\nR = 1\n"
         "[[detector]]\nthreshold = 12\n";
}
COST(custom, built_in, chart() + "type = 'cusum'\nmean = 1");
COST(custom, own, chart() + "type = 'custom'\nsource = 'own.hpp'\nparams.mean = 1");

// The demo with a handful of runs, on an empty kernel cache or a filled one.
void start(benchmark::State& state, bool is_cold) {
  const auto once = [](const std::filesystem::path& cache) {
    Options options{.backend = BackendChoice::cpu};
    options.toolchain.cache = cache;
    return run(
        Campaign(read_toml(test::source_dir / "experiments/boeing-747.toml"), {"16", {}, {}}),
        options);
  };
  const ScratchFolder warm;
  once(warm.path());
  while (state.KeepRunning()) once(is_cold ? ScratchFolder().path() : warm.path());
}
BENCHMARK_CAPTURE(start, cold, true)->UseRealTime()->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(start, warm, false)->UseRealTime()->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace klarm::costs
