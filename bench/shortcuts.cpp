// These benchmarks measure what the engine's shortcuts save on one thread. Each case runs two
// campaigns in turn, and reports the CPU time of the first over that of the second.
#include <benchmark/benchmark.h>
#include <fmt/format.h>

#include <ctime>

#include "host/engine/engine.hpp"
#include "tests/support/folders.hpp"

namespace klarm::shortcut_costs {
namespace {

// Returns the CPU time of a campaign, without that of the compiler, which is another process.
double cpu_seconds(const std::string& text) {
  const std::clock_t start = std::clock();
  run(Campaign(parse_toml(text, "benchmark")), {.backend = BackendChoice::cpu, .threads = 1});
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}

// Reports the best of three times of each campaign, and their ratio.
void time_pair(benchmark::State& state, const std::string& first, const std::string& second) {
  double of_first = INFINITY;
  double of_second = INFINITY;
  while (state.KeepRunning()) {
    of_first = std::min(of_first, cpu_seconds(first));
    of_second = std::min(of_second, cpu_seconds(second));
  }
  state.counters["first"] = of_first;
  state.counters["second"] = of_second;
  state.counters["ratio"] = of_first / of_second;
}

// Registers a pair of campaigns as the case shortcuts/name.
#define PAIR(name, first, second)                   \
  BENCHMARK_CAPTURE(time_pair, name, first, second) \
      ->Name("shortcuts/" #name)                    \
      ->Iterations(3)                               \
      ->Unit(benchmark::kSecond)

// Returns the [model] section of a campaign in bench/workloads.
std::string model_of(const std::string& workload) {
  const std::string text =
      read_file(test::source_dir / "bench/workloads" / (workload + ".toml")).value();
  return text.substr(0, text.find("\n[["));
}

// Returns the `kalman` workload's model and detectors. `fault` has the keys of its anomaly, and
// `rest` those of [run] and any later sections.
std::string tracking(const std::string& fault, const std::string& rest) {
  return model_of("kalman") + fmt::format(R"(
    [[fault]]
    type = "anomaly"
    channels = [1]
    onset = 101
    {}
    [[detector]]
    type = "chi2"
    threshold = 18.42
    [[detector]]
    type = "cusum"
    channels = [1]
    excess = 3
    threshold = 6
    [run]
    horizon = 200
    {}
  )",
                                          fault, rest);
}

std::string biased(const char* metrics) {
  return tracking("mean = 2",
                  fmt::format("runs = 1e6\nscenarios = ['anomaly']\nmetrics = {}", metrics));
}
PAIR(rmse_over_alarms_kalman, biased("['false_alarm', 'miss', 'rmse']"),
     biased("['false_alarm', 'miss']"));

std::string navigating(const char* metrics) {
  return model_of("ins") + fmt::format(R"(
    [[detector]]
    type = "chi2"
    threshold = 32
    [run]
    runs = 3e5
    horizon = 200
    metrics = {}
  )",
                                       metrics);
}
PAIR(rmse_over_alarms_ins, navigating("['false_alarm', 'rmse']"), navigating("['false_alarm']"));

// Returns the keys of [run] and [parameters] for a sweep of the size of a bias.
std::string sweep_of_sizes(const char* runs, const char* sizes) {
  return fmt::format(R"(
    runs = {}
    scenarios = ["anomaly"]
    metrics = ["miss", "hazard"]
    alert = {{ state = 1, limit = 3 }}
    [parameters]
    size = {}
  )",
                     runs, sizes);
}

std::string sized(const char* sizes) {
  return tracking("mean = 'size'", sweep_of_sizes("3e5", sizes));
}
PAIR(64_sizes_over_one, sized("{ from = 0.1, to = 6.4, count = 64 }"), sized("3.2"));

// Returns the `ins` workload's model with a plain Kalman filter, and a bias on its first channel.
std::string navigating_with_bias(const char* sizes) {
  return model_of("ins") + R"(
    [[fault]]
    type = "anomaly"
    channels = [1]
    onset = 101
    mean = "size"
    [[detector]]
    type = "chi2"
    threshold = 32
    [run]
    horizon = 200
  )" + sweep_of_sizes("1e5", sizes);
}
PAIR(64_sizes_over_one_ins, navigating_with_bias("{ from = 0.1, to = 6.4, count = 64 }"),
     navigating_with_bias("3.2"));

// Returns a gated filter with this many faults, each of which begins at 90% of the horizon.
std::string late_faults(int count) {
  std::string text = model_of("kalman") + R"(
    [[filter]]
    type = "gated"
    max_nis = 12
    [[detector]]
    type = "chi2"
    threshold = 18.42
  )";
  std::string names;
  for (int i = 1; i <= count; ++i) {
    text += fmt::format("[[fault]]\nname = 'f{0}'\ntype = 'anomaly'\nmean = {0}\nonset = 181\n", i);
    names += fmt::format("'f{}', ", i);
  }
  return text + fmt::format("[run]\nruns = 5e5\nhorizon = 200\nscenarios = [{}]\n", names);
}
PAIR(8_late_faults_over_one, late_faults(8), late_faults(1));

// Returns a campaign with the default metrics, and so with exact values and bounds.
std::string swept(const char* runs, const char* sizes) {
  return tracking("mean = 'size'", fmt::format("runs = {}\n[parameters]\nsize = {}", runs, sizes));
}
PAIR(1000_points_over_one, swept("1e3", "{ from = 1, to = 5, count = 1000 }"), swept("1e6", "3"));

}  // namespace
}  // namespace klarm::shortcut_costs
