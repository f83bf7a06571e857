// This file defines a point: a campaign at one combination of its parameters, with every value
// evaluated and checked. The campaign reader produces a Point, and all later stages read only that.
// Indices count from 0, and steps count from 1.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "host/campaign/metric_table.hpp"
#include "host/campaign/registry.hpp"
#include "host/campaign/run_settings.hpp"
#include "host/campaign/separation.hpp"
#include "host/math/system.hpp"
#include "kernels/abi.hpp"

namespace klarm {

using kernel::never;

// A model with Gaussian noises: its system at each step, and the initial state x[0] ~ N(x0, P0).
struct Model {
  ByStep<System> system;
  Vector x0;
  Matrix P0;
};

// An anomaly N(mean, diag(variance)) that is added to the readings on `channels`. A fault adds the
// anomaly, and a filter or a detector tests for it. The vectors have an entry for every channel of
// the model.
struct Hypothesis {
  std::vector<int> channels;
  ByStep<Vector> mean, variance;

  // Returns the number of steps before the mean and the variance repeat, and their common period.
  [[nodiscard]] StepCycle step_cycle() const { return mean.step_cycle() | variance.step_cycle(); }
};

// One of the alternative models of a multiple-model filter or detector.
struct Mode {
  std::string name;
  Model model;
};

// An innovation gate of the gated filter. The gate rejects all of its channels together.
struct Gate {
  std::string name;
  std::vector<int> channels;
  bool is_by_channel;  // whether `limit` bounds each nu_j^2 / S_jj rather than nu' S^-1 nu
  double limit;
  int timeout = never;  // the consecutive rejections after which a failing reading is accepted
  bool resets_state = false;  // whether a timeout moves the states to the reading
};

// The C++ source and the parameters of a filter or a detector that the user wrote.
struct CustomCode {
  std::string path;  // the source's path, for the compiler's messages
  std::shared_ptr<const NamedFile> source;
  Names names;                 // the names in the table `params`
  std::vector<double> values;  // their values, in the same order
};

// The values that a campaign gives to one component, which is a fault, a disturbance, a filter or a
// detector. Members that the component's type does not use stay empty.
struct ComponentSpec {
  std::string name;
  std::string where;  // the location of its table, such as "file.toml:12"
  const ComponentType* type = nullptr;

  // The kernel receives the entries of these three maps under their names. `settings` holds the
  // type's constant keys that are given or have a default, with a word stored as its position in
  // Key::words. `arrays` holds the keys that may vary in time. The type's `finish` function puts
  // the numbers that it computes into `derived`, and the matrices into `arrays`.
  std::map<std::string, double> settings;
  std::map<std::string, ByStep<Matrix>> arrays;
  std::map<std::string, double> derived;

  Hypothesis hypothesis;  // its channels are set for every type, and default to all
  std::vector<double> thresholds;
  std::vector<Mode> modes;
  std::vector<Gate> gates;
  std::optional<CustomCode> custom;
  std::optional<Separation> separation;
  int slots = 0;       // the number of estimates or candidate onsets that a run keeps in memory
  int slot_words = 0;  // the largest number of values in one slot
  // This is set for a sequential test, which stops and may decide on "no fault".
  bool is_sequential_test = false;

  // Returns whether the component's type has any of these traits.
  [[nodiscard]] bool has(unsigned traits) const { return type->has(traits); }
  // Returns the value of a key in `settings`, or `otherwise` if the key is absent.
  [[nodiscard]] double setting(const std::string& key, double otherwise = 0) const {
    const auto found = settings.find(key);
    return found == settings.end() ? otherwise : found->second;
  }
  // Returns whether the component's type has this key and the key's value is this word.
  [[nodiscard]] bool has_word(const std::string& key, const std::string& word) const;
  // Returns the value at step k of a key in `arrays`.
  [[nodiscard]] const Matrix& array(const std::string& key, int k = 1) const {
    return arrays.at(key).at(k);
  }
};

// The distribution of the steps at which an event (a fault or a disturbance) is active. An event
// can be active only during the `duration` steps that start at its onset, and within them it
// follows a two-state Markov chain.
struct Activity {
  int onset = 1;         // the first step, or the earliest one if the onset is random
  double geometric = 0;  // if above 0, the probability at each step that the onset occurs
  int spread = 0;        // if above 0, the number of steps over which the onset is uniform
  int duration = never;  // in steps
  double once = 1;       // the probability that the event occurs in a run at all
  double enter = 1;      // the probability of being active after an inactive step
  double stay = 1;       // the probability of being active after an active step

  // Returns whether step k is one of the `duration` steps that start at `onset`.
  [[nodiscard]] bool spans(int k) const { return k >= onset && k - onset < duration; }
  // Returns whether a draw at the start of a run decides when or whether the event occurs.
  [[nodiscard]] bool is_drawn_at_start() const { return geometric > 0 || spread > 1 || once < 1; }
  // Returns whether a draw at each step decides whether the event is active.
  [[nodiscard]] bool is_intermittent() const { return enter < 1 || stay < 1; }
  [[nodiscard]] bool is_random() const { return is_drawn_at_start() || is_intermittent(); }
};

struct RandomFields;

// A fault or a disturbance. An alarm on a fault is a detection, whereas a disturbance is part of
// normal operation and an alarm on it is false.
struct Event : ComponentSpec {
  bool is_fault = true;
  int purpose = 0;  // the first of the random streams (kernel::purpose) that the event draws from
  Activity activity = {};
  std::vector<int> inputs = {};  // for an anomaly on inputs, their indices in Point::inputs
  int regime_bit = 0;            // for a change of model, its bit in the index of Scenario::regimes
  // If the campaign has [random], this says which of the event's values differ from run to run.
  std::shared_ptr<const RandomFields> random = {};

  // Returns the mean that the event adds to the readings at step k of a run with this onset.
  [[nodiscard]] Vector mean_at(int k, int onset) const;
  // Returns whether the mean and the variance that the event adds are the same at every active
  // step.
  [[nodiscard]] bool is_constant() const;
};

// A set of events that act together in every run. The nominal scenario has no fault.
struct Scenario {
  std::string name;
  std::vector<Event> events;  // the disturbances, followed by the scenario's faults
  // A regime is the true model while one set of model changes is active. Its index is the sum of
  // the active events' regime bits, so regime 0 is the unchanged truth.
  std::vector<ByStep<System>> regimes;
  // An oracle filter, which knows the active events, applies the same changes to its own model. The
  // results are indexed by filter and then by regime, and the list of any other filter is empty.
  std::vector<std::vector<ByStep<System>>> oracle_regimes = {};
  std::optional<double> prior = {};  // the probability of this scenario, for the integrity risk
  std::string family = {};  // NAME, if the scenario is one of the NAME.CHANNEL of channels = "each"

  [[nodiscard]] bool is_nominal() const { return events.empty() || !events.back().is_fault; }
  // Returns the earliest step at which one of the faults can begin, or `never` if there is none.
  [[nodiscard]] int earliest_onset() const;
  // Returns the latest step by which one of the faults is sure to have begun, or `never`.
  [[nodiscard]] int latest_onset() const;
};

// How a filter carries its mean and covariance through a nonlinear model.
struct Approximation {
  enum class Kind { extended, iterated, sigma_points };

  Kind kind = Kind::extended;
  int iterations = 1;  // the number of measurement updates of the iterated filter
  // These scale the sigma points. The cubature filter has 1, 0 and 0.
  double alpha = 1, beta = 0, kappa = 0;
};

// A filter, with the model that it assumes.
struct Filter : ComponentSpec {
  Model model = {};
  // If the campaign names a form, each run carries its own covariance in that form.
  std::optional<CovarianceForm> form = {};
  // This is set if P0 or Q is so large relative to R that rounding errors would spoil the plain
  // covariance update. A filter that names no form then works on factors of P.
  bool has_wide_prior = false;
  Approximation approximation = {};

  // Returns the form that the campaign names, or Bierman's if it names none and the prior is wide.
  [[nodiscard]] std::optional<CovarianceForm> form_in_use() const {
    return !form && has_wide_prior ? CovarianceForm::bierman : form;
  }
  // Returns the models of the filter's modes, or the filter's own model if it has no modes.
  [[nodiscard]] std::vector<Model> models() const;
};

// The measures of false alarms to which a threshold can be calibrated.
enum class FalseAlarmMeasure { alpha, false_alarm, arl };
// Returns the campaign's keys for the values of FalseAlarmMeasure, in the same order.
const Names& measure_names();
inline const std::string& name_of(FalseAlarmMeasure rate) {
  return measure_names()[static_cast<int>(rate)];
}

// Returns the metric that measures a rate.
inline Metric metric_of(FalseAlarmMeasure rate) { return spec_of(name_of(rate)).metric; }

// A detector's `calibrate` table: the false-alarm rates for which klarm must find thresholds.
struct CalibrationGoal {
  FalseAlarmMeasure rate;
  std::vector<double> targets;
  std::string where;  // the location of the targets, such as "file.toml:12"
  std::string path;   // their key, such as "detector[1].calibrate.arl"

  // Throws an InputError that points at the targets, in the format of Node::refuse.
  [[noreturn]] void refuse(const std::string& what, const std::string& hint) const;
};

// A detector, with the filter that it reads and its thresholds.
struct Detector : ComponentSpec {
  int filter = 0;       // an index into Point::filters
  int start = 1;        // the first step at which it may alarm
  int persistence = 1;  // the consecutive readings that must reach the threshold for an alarm
  std::vector<int> members = {};  // for the type `any`, the detectors whose statistics it combines
  std::vector<int> other_filters = {};  // with trait::reads_estimates, those of the key `filters`
  // If this is above 0, only so many of the last `persistence` readings must reach the threshold.
  int persistence_count = 0;
  // With channels = "each", these are the detector's copies, one for each channel. It takes the
  // largest of their statistics, and its own hypothesis has the values of all channels.
  std::vector<Detector> by_channel = {};
  // The modes, channels, sets of channels or members, one of which each of its alarms names.
  Names suspects = {};
  // If this is set, `thresholds` is empty until calibration fills it.
  std::optional<CalibrationGoal> goal = {};

  // A level is a threshold on the scale on which the kernel compares, and the kernel tests every
  // entry of `levels`. The first entries are the levels of `thresholds`. After calibration, two
  // perturbed thresholds follow for each of them: one standard error below it, and one above it.
  std::vector<double> levels = {};
  // This is the level of the first threshold, even while the runs are simulated with other levels
  // or none, as in calibration. A sequential test stops at it, and an `any` detector divides this
  // detector's statistic by its threshold.
  double first_level = 0;

  // Returns whether the detector reads the innovation or the estimate of this filter.
  [[nodiscard]] bool reads_filter(int index) const {
    return filter == index || std::ranges::count(other_filters, index) > 0;
  }
  // Returns the level of a threshold: the log odds of a probability, and otherwise the threshold
  // itself, raised to at least log_zero / 2.
  [[nodiscard]] double level(double threshold) const;
  // Returns the threshold that corresponds to a level.
  [[nodiscard]] double threshold_at(double level) const;
  // Returns the index in `levels` of the lower perturbed threshold for the threshold with this
  // index. The upper one comes next.
  [[nodiscard]] int perturbed_threshold(int threshold) const {
    return static_cast<int>(thresholds.size()) + 2 * threshold;
  }
};

// Two operating points whose outcomes are compared run by run. An operating point is one detector
// at one level. They are numbered through the levels of the first detector, then those of the
// second, and so on.
struct OperatingPointPair {
  int later, earlier;      // the numbers of the two operating points
  double correlation = 0;  // the correlation of the calibration errors of their thresholds
};

// One state, or a named group of states whose error is measured by its Euclidean norm.
struct StateSet {
  std::string name;
  std::vector<int> states;
};

// The name and the value of each parameter at one point, in the order of the campaign file.
using Parameters = std::vector<std::pair<std::string, double>>;

struct Controller;
struct RandomValues;
struct RecordedLog;

// A campaign at one combination of its parameters.
struct Point {
  Parameters parameters;
  double dt = 1;                // the length of a step, in seconds
  Names states, channels;       // "1", "2", ... where the campaign gives no names
  std::vector<StateSet> sets;   // each single state, followed by the groups
  ByStep<Vector> due_channels;  // 1 for each channel that is due to be read at a step, and else 0
  Model model;                  // [model], which the filters assume unless they give their own
  Model truth;                  // the model that is simulated
  std::vector<Scenario> scenarios;  // with the nominal scenario first
  std::vector<Filter> filters;
  std::vector<Detector> detectors;
  std::vector<OperatingPointPair> pairs;
  RunSettings run;
  Vector periods;  // A replay wraps each channel's innovation at this period, unless it is 0.
  bool has_logged_noise = false;  // If set, a replay uses the log's variances in place of R.
  Names inputs;  // the entries of u that expressions, noise or faults can refer to; may be empty
  // These have a 1 for each state or channel that is an angle in radians, and 0 for the others.
  // Both are empty if the model has no angles.
  Vector angle_states, angle_channels;
  // The units that label states, groups, channels, inputs and parameters, by their names.
  std::map<std::string, std::string> units;
  std::shared_ptr<const Controller> controller;  // null if the loop is open
  // With `klarm run --data`, this holds the readings that take the place of simulated ones.
  std::shared_ptr<const RecordedLog> log;
  // The numbers that each run draws once, or null. `truth` and `scenarios` hold their medians.
  std::shared_ptr<const RandomValues> random;

  // Returns whether the point needs the nonlinear kernels: whether any of its models has equations
  // or input noise, or it has angles, an anomaly on inputs, a particle filter, or a filter whose
  // approximation is not the extended one.
  [[nodiscard]] bool is_nonlinear() const { return !nonlinear_reason().empty(); }
  // Returns a clause that says why the point is nonlinear, such as "the model has angles". The
  // result is empty for a linear point.
  [[nodiscard]] std::string nonlinear_reason() const;

  // Returns whether any detector is calibrated to this measure of false alarms.
  [[nodiscard]] bool calibrates_to(FalseAlarmMeasure rate) const;
  // Returns whether any scenario has a prior.
  [[nodiscard]] bool has_priors() const;
  // Returns whether any detector is calibrated.
  [[nodiscard]] bool calibrates() const;
  // Returns the number of a detector's first operating point, as OperatingPointPair numbers them.
  [[nodiscard]] int first_operating_point(int detector) const;
  // Returns whether `detector` is `other`, or has `other` as a member, directly or through other
  // members.
  [[nodiscard]] bool depends_on(int detector, int other) const;
  // Returns the number of states.
  [[nodiscard]] int n() const { return static_cast<int>(states.size()); }
  // Returns the number of inputs.
  [[nodiscard]] int p() const { return static_cast<int>(inputs.size()); }
  // Returns the number of channels.
  [[nodiscard]] int m() const { return static_cast<int>(channels.size()); }
};

// Returns a detector's channels, or the union of its members' channels if it has members. `earlier`
// holds the detectors that precede it in the campaign.
std::vector<int> channels_read_by(const Detector& detector, const std::vector<Detector>& earlier);

// Returns the cycle of steps over which a "steady" or "stationary" covariance is computed. For a
// periodic model, the cycle is the common period of the model and of the schedule `read`. Any other
// model is held at its matrices of step 1 over one period of the schedule.
std::vector<Phase> cycle_of(const ByStep<System>& system, const ByStep<Vector>& read);

}  // namespace klarm
