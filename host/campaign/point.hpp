// A campaign at one combination of its parameters, with every value worked out and checked.
// Indices count from 0 and steps from 1.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "host/campaign/registry.hpp"
#include "host/support/system.hpp"
#include "kernels/launch.hpp"

namespace klarm {

using kernel::never;

struct Model {
  System system;
  Vector x0;
  Matrix P0;
};

// N(mean, diag(variance)) on `channels`. The vectors have an entry for every channel of the model.
struct Hypothesis {
  std::vector<int> channels;
  Vector mean, variance;
};

struct Activity {
  int onset = 1;         // the earliest, if it is random
  double geometric = 0;  // if set, the chance at each step that the onset has come
  int spread = 0;        // if set, the onset is uniform on this many steps
  int duration = never;
  double once = 1;             // the chance that it acts in a run at all
  double enter = 1, stay = 1;  // the chance to be active after an inactive and an active step

  [[nodiscard]] bool is_drawn_at_start() const { return geometric > 0 || spread > 1 || once < 1; }
  [[nodiscard]] bool flickers() const { return enter < 1 || stay < 1; }
  [[nodiscard]] bool is_random() const { return is_drawn_at_start() || flickers(); }
};

// A fault or a disturbance.
struct Event {
  enum class Type { anomaly, model };

  std::string name;
  Type type = Type::anomaly;
  bool is_fault = true;
  int purpose = 0;  // the first of its draws'
  Activity activity;

  Hypothesis anomaly;                // zero for a change of model
  Vector slope;                      // added to the mean at each step from the onset on
  std::vector<Vector> varying_mean;  // by step, in place of anomaly.mean if it uses k or t
  int regime_bit = 0;                // of a change of model, within its scenario

  // At step k of a run in which the onset is `onset`.
  [[nodiscard]] Vector mean_at(int k, int onset) const {
    return (varying_mean.empty() ? anomaly.mean : varying_mean[k - 1]) + slope * (k - onset + 1);
  }
};

struct Scenario {
  std::string name;
  std::vector<Event> events;    // the disturbances, then its faults
  std::vector<System> regimes;  // the truth for each sum of the active events' regime bits

  [[nodiscard]] bool is_nominal() const { return events.empty() || !events.back().is_fault; }
};

// A filter or a detector.
struct Method {
  std::string name;
  std::string where;  // in the file
  const MethodType* type = nullptr;
  std::map<std::string, double> settings;  // its type's keys that are given or have a default
  Hypothesis hypothesis;
  std::vector<double> thresholds;

  [[nodiscard]] double setting(const std::string& key, double otherwise = 0) const {
    const auto found = settings.find(key);
    return found == settings.end() ? otherwise : found->second;
  }
};

struct Filter : Method {
  Model model;
};

struct Detector : Method {
  int filter = 0;
  int start = 1, persistence = 1;
};

// The metrics that are wanted and apply.
struct Metrics {
  bool alpha = false, beta = false;
  bool false_alarm = false, miss = false, delay = false, delay_capped = false, arl = false;
  bool rmse = false, nis = false, nees = false;
  std::vector<int> rmse_states;  // ascending

  [[nodiscard]] bool counts_alarms() const { return alpha || beta; }
  [[nodiscard]] int sums_per_filter() const {
    return int{rmse} + static_cast<int>(rmse_states.size()) + int{nis} + int{nees};
  }
  // With no per-step metric, a run is over once every threshold has been reached.
  [[nodiscard]] bool stops_early() const { return !counts_alarms() && sums_per_filter() == 0; }
};

struct RunSettings {
  std::uint64_t runs = 100'000, seed = 1;
  int horizon = 0;
  bool until_alarm = false;
  std::optional<int> deadline;
  int burn_in = 0;
  double confidence = 0.95;
  Metrics metrics;
  std::vector<int> scenarios;  // those to simulate
};

using Parameters = std::vector<std::pair<std::string, double>>;

struct Point {
  Parameters parameters;
  double dt = 1;
  Names states, channels;  // "1", "2", ... where they have no names
  Model model, truth;
  std::vector<Scenario> scenarios;  // the nominal one first
  std::vector<Filter> filters;
  std::vector<Detector> detectors;
  RunSettings run;

  [[nodiscard]] int n() const { return model.system.states(); }
  [[nodiscard]] int m() const { return model.system.channels(); }
};

}  // namespace klarm
