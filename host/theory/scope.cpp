// This file lists the conditions under which each piece of theory holds. docs/methods/bounds.md has
// the mathematics. An event is a fault or a disturbance, a point is one combination of the
// parameters, and a cell is one scenario at one point.
#include "host/theory/scope.hpp"

#include <fmt/format.h>

#include "host/campaign/controller.hpp"
#include "host/campaign/random_values.hpp"
#include "host/math/input_mismatch.hpp"
#include "host/theory/augmented_system.hpp"
#include "host/theory/supported_types.hpp"

namespace klarm {
namespace {

// The model has no type to look up, so this function lists its features. It is never called. It
// stops compiling when one of these structs gains a member. Then make the functions below give a
// reason wherever that member is in use, and add the member here.
[[maybe_unused]] void list_model_features(const Model& model, const Activity& activity) {
  [[maybe_unused]] const auto& [system, x0, P0] = model;
  [[maybe_unused]] const auto& [F, Q, H, R, drift, continuous, equations, random] = system.first();
  [[maybe_unused]] const auto& [f, h, process_root, sensor_root, u, B, input_noise] = equations;
  [[maybe_unused]] const auto& [onset, geometric, spread, duration, once, enter, stay] = activity;
}

// Returns the reason if the detector at this index, a detector that it reads, or one of their
// filters is not listed.
std::string why_detector_is_unlisted(const Point& point, int detector) {
  for (int d = 0; d <= detector; ++d) {
    if (!point.depends_on(detector, d)) continue;
    const Detector& member = point.detectors[d];
    for (const Support& support :
         {support_for(member), support_for(point.filters[member.filter])}) {
      if (support.type == nullptr) return support.why_unlisted;
    }
  }
  return {};
}

// Returns why an AugmentedSystem cannot represent the cell's events, even at fixed steps.
std::string why_no_augmented_system(const Cell& cell) {
  if (std::string why = why_no_fixed_model(cell); !why.empty()) return why;
  bool is_stateless = true;
  for (const Event& event : cell.scenario().events) {
    const Support support = support_for(event);
    if (support.type == nullptr) return support.why_unlisted;
    if (!support.has(property::linear_gaussian)) return support.type->why_not_linear_gaussian;
    if (support.type->name == "jump" && !event.has_word("kind", "add")) return stuck_or_redrawn;
    is_stateless = is_stateless && support.has(property::stateless);
  }
  const bool is_continuous = cell.point().model.system.first().continuous.has_value();
  if (is_continuous && (cell.structure->carries_state || !is_stateless))
    return "it is not worked out for this fault or mismatch beside a continuous-time sensor";
  return {};
}

// Returns whether a controller's input reaches the error or the innovation of a filter. It cancels
// from both if the filter has the true F, H and B in every regime, and then their distributions are
// those of the open loop, whatever the feedback, its limits and the watermark are.
bool feedback_reaches(const Cell& cell, const Filter& filter) {
  if (!cell.point().controller) return false;
  for (const Model& assumed : filter.models()) {
    for (const ByStep<System>& truth : cell.scenario().regimes) {
      if (has_mismatch(truth, assumed.system) || has_input_mismatch(truth, assumed.system))
        return true;
    }
  }
  return false;
}

// Returns why a controller changes the divergences between the readings with and without the
// faults. It does not if its input is a function of the earlier readings and of its own watermark,
// and if that input moves the readings alike with and without the faults. Subtracting this motion
// then turns the readings into those of the open loop, and loses nothing.
std::string why_feedback_changes_divergences(const Cell& cell) {
  const Point& point = cell.point();
  if (!point.controller) return {};
  const Filter& filter = point.filters[point.controller->filter];
  if (!support_for(filter).has(property::readings_only))
    return fmt::format("the controller's {} knows more than the readings show", filter.type->name);
  const std::vector<ByStep<System>>& regimes = cell.scenario().regimes;
  const auto changes_B = [&](const ByStep<System>& regime) {
    return has_input_mismatch(regime, regimes[0]);
  };
  if (changes_dynamics(cell) || std::ranges::any_of(regimes, changes_B))
    return "under a controller, what a change of F, H or B shows depends on the feedback";
  return {};
}

// Returns why a controller may keep the false alarms of the detector at this index from settling.
// It cannot if the detector depends only on errors and innovations that the feedback does not
// reach.
std::string why_feedback_may_not_settle(const Cell& nominal, int detector) {
  const Point& point = nominal.point();
  if (!point.controller) return {};
  const auto reads_state = [](const ComponentSpec& component) {
    return component.has(trait::reads_state | trait::holds_readings) || component.custom ||
           component.has_word("kind", "redraw");
  };
  bool depends_on_loop = std::ranges::any_of(nominal.scenario().events, reads_state);
  for (int d = 0; d <= detector; ++d) {
    if (!point.depends_on(detector, d)) continue;
    const Detector& member = point.detectors[d];
    const Filter& filter = point.filters[member.filter];
    depends_on_loop = depends_on_loop || feedback_reaches(nominal, filter) || reads_state(filter) ||
                      reads_state(member) || !member.modes.empty();
  }
  if (!depends_on_loop) return {};
  return "under a controller that is known only if the filter has the true F, H and B, and if no "
         "disturbance, filter or detector depends on the state itself";
}

constexpr const char* nonlinear_model = "it is not worked out for a nonlinear model or filter";

bool is_same_equation(const std::optional<Equation>& a, const std::optional<Equation>& b) {
  if (!a || !b) return !a && !b;
  const auto parts = [](const FunctionText& text) {
    return std::tie(text.kind, text.entries, text.gain, text.substeps, text.definitions);
  };
  return parts(a->function->text) == parts(b->function->text) &&
         a->constants.size() == b->constants.size() && a->constants == b->constants;
}

// Returns whether two models are the same at every step, except perhaps in R.
bool differ_only_in_R(const ByStep<System>& first, const ByStep<System>& second) {
  for (int k = 1; k <= (first.step_cycle() | second.step_cycle()).length(); ++k) {
    const System& a = first.at(k);
    const System& b = second.at(k);
    if (a.F != b.F || a.Q != b.Q || a.H != b.H || a.drift != b.drift ||
        a.equations.u != b.equations.u || a.equations.input_noise != b.equations.input_noise ||
        !is_same_equation(a.equations.f, b.equations.f) ||
        !is_same_equation(a.equations.h, b.equations.h) ||
        !is_same_equation(a.equations.process_root, b.equations.process_root))
      return false;
  }
  return true;
}

// Returns why the divergences of the sensor noise do not bound those of a nonlinear model's
// readings. They do if the faults change only that noise, and the noise is independent of the
// state. An observer of the true state then learns nothing of the fault but from that noise.
std::string why_no_sensor_noise_bound(const Cell& cell) {
  const char* not_of_sensors =
      "on a nonlinear model it is worked out only for faults that change the sensors' noise or "
      "bias";
  int fault_bits = 0;
  for (const Event& event : cell.scenario().events) {
    if (!event.is_fault) continue;
    if (event.has(trait::moves_state)) return not_of_sensors;
    fault_bits |= event.regime_bit;
  }
  const std::vector<ByStep<System>>& regimes = cell.scenario().regimes;
  for (int r = 0; r < std::ssize(regimes); ++r) {
    if (regimes[r].first().equations.sensor_root) return "R depends on the state";
    if ((r & fault_bits) != 0 && !differ_only_in_R(regimes[r], regimes[r & ~fault_bits]))
      return not_of_sensors;
    if (std::ranges::any_of(regimes[r].all(),
                            [](const System& s) { return !whitener(s.R, 1e-12); }))
      return "on a nonlinear model it needs noise on every channel";
  }
  return {};
}

// Returns whether the detector alarms as soon as one statistic over all its channels reaches the
// threshold. A gate tests each channel alone in any case.
bool is_single_statistic(const Detector& detector) {
  return detector.persistence == 1 &&
         (detector.by_channel.empty() || statistic_of(detector) == Statistic::gate);
}

bool has_constant_arrays(const ComponentSpec& component) {
  return std::ranges::none_of(component.arrays,
                              [](const auto& array) { return array.second.varies(); });
}

// Returns whether the fault has the same effect on the steps after its onset, whenever that onset
// comes. That needs a single fault that leaves F and H alone, and nothing else that changes with
// time.
bool is_invariant_to_onset(const Cell& cell) {
  const std::vector<Event>& events = cell.scenario().events;
  const auto is_invariant = [&](const Event& event) {
    return support_for(event).has(property::stateless) &&
           (!event.is_fault || &event == &events.back()) &&
           event.hypothesis.step_cycle().length() == 1 && has_constant_arrays(event);
  };
  const bool varies = cell.structure->is_nonlinear ? has_varying_R(cell) : cell.structure->varies;
  return std::ranges::all_of(events, is_invariant) && !changes_dynamics(cell) && !varies &&
         AugmentedSystem(cell, false).at(1).next_change == INT64_MAX;
}

}  // namespace

Statistic statistic_of(const Detector& detector) {
  const Support support = support_for(detector);
  return support.type != nullptr ? support.type->statistic : Statistic::other;
}

bool has_window_sum(const Detector& detector) {
  return statistic_of(detector) == Statistic::quadratic && is_single_statistic(detector) &&
         detector.setting("window") > 1 && detector.hypothesis.step_cycle().length() == 1;
}

bool is_memoryless(const Detector& detector) {
  const Statistic statistic = statistic_of(detector);
  return (statistic == Statistic::quadratic || statistic == Statistic::gate) &&
         detector.setting("window") <= 1 && is_single_statistic(detector);
}

bool has_run_length_equation(const Detector& detector) {
  const Statistic statistic = statistic_of(detector);
  return (statistic == Statistic::cusum || statistic == Statistic::shiryaev ||
          statistic == Statistic::ewma) &&
         detector.start == 1 && is_single_statistic(detector) && has_constant_arrays(detector);
}

bool is_scale_free(const Point& point, int detector) {
  for (int d = 0; d <= detector; ++d) {
    if (point.depends_on(detector, d) && !support_for(point.detectors[d]).has(property::scale_free))
      return false;
  }
  return true;
}

bool has_fixed_events(const Cell& cell) {
  return std::ranges::none_of(cell.scenario().events,
                              [](const Event& event) { return event.activity.is_random(); });
}

bool has_exact_moments(const Cell& cell) {
  return std::ranges::all_of(cell.scenario().events, [](const Event& event) {
    const Activity& a = event.activity;
    const bool is_independent_by_step = !a.is_drawn_at_start() && a.enter == a.stay;
    return !a.is_random() || (is_independent_by_step && support_for(event).has(property::additive));
  });
}

bool has_constant_law_when_active(const Cell& cell, const Detector& detector) {
  const std::vector<Event>& events = cell.scenario().events;
  return cell.point().n() == 0 && events.size() == 1 && events[0].is_fault &&
         events[0].is_constant() && support_for(events[0]).has(property::same_each_step) &&
         detector.start == 1 && !cell.structure->varies && !cell.structure->has_missing_readings;
}

std::string why_no_fixed_model(const Cell& cell) {
  if (cell.point().log) return "the readings come from a recorded log, and not from a model";
  if (uses_random_values(cell.point(), cell.scenario()))
    return "values of [random] give each run a true system or a fault of its own";
  return {};
}

std::string why_no_innovation_law(const Cell& cell, int filter) {
  if (std::string why = why_no_fixed_model(cell); !why.empty()) return why;
  if (cell.structure->is_nonlinear) return nonlinear_model;
  const Support support = support_for(cell.point().filters[filter]);
  if (support.type == nullptr) return support.why_unlisted;
  if (feedback_reaches(cell, cell.point().filters[filter]))
    return "the filter's F, H or B differs from the true one, so the controller's input reaches "
           "its innovation";
  // In a model with no state, the filter's gain changes nothing that a detector reads.
  if (support.has(property::kalman_gain) ||
      (cell.point().n() == 0 && support.has(property::single_model)))
    return why_no_augmented_system(cell);
  return "the filter's gain depends on the data, so its innovation is not Gaussian";
}

// Returns why the one-step lower bounds on beta, the probability of no alarm at a faulty step, do
// not apply. Like the other why_no_... functions, it returns an empty string if the theory applies.
std::string why_no_beta_bound(const Cell& cell, const Detector& detector) {
  const Support support = support_for(detector);
  if (support.type == nullptr) return support.why_unlisted;
  if (!detector.by_channel.empty() && statistic_of(detector) != Statistic::gate)
    return "the chance of an alarm on any of several channels is not worked out";
  if (support.has(property::has_subfilters))
    return "the detector compares estimates, which remember earlier steps, so a one-step bound "
           "does not hold";
  if (!is_memoryless(detector))
    return "the detector remembers earlier steps, so a one-step bound does not hold";
  if (std::string why = why_no_innovation_law(cell, detector.filter); !why.empty()) return why;
  if (detector.hypothesis.step_cycle().length() > 1) return "the detector varies in time";
  if (has_fixed_events(cell) || has_constant_law_when_active(cell, detector)) return {};
  return "a fault or disturbance comes at random, so the innovation is not Gaussian";
}

std::string why_no_test_on_readings(const Point& point, int detector) {
  if (std::string why = why_detector_is_unlisted(point, detector); !why.empty()) return why;
  for (int d = 0; d <= detector; ++d) {
    const Filter& filter = point.filters[point.detectors[d].filter];
    if (point.depends_on(detector, d) && !support_for(filter).has(property::readings_only))
      return fmt::format("the {} knows more than the readings show", filter.type->name);
  }
  return {};
}

// Returns why the Kullback-Leibler divergences between the readings with and without the fault
// cannot be computed.
std::string why_no_divergences(const Cell& cell) {
  if (std::string why = why_no_augmented_system(cell); !why.empty()) return why;
  if (std::string why = why_feedback_changes_divergences(cell); !why.empty()) return why;
  if (cell.structure->is_nonlinear) {
    if (std::string why = why_no_sensor_noise_bound(cell); !why.empty()) return why;
  }
  const std::vector<Event>& events = cell.scenario().events;
  const auto shows_only_in_values = [](const Event& event) {
    return !event.is_fault || support_for(event).has(property::keeps_readings);
  };
  if (!std::ranges::all_of(events, shows_only_in_values))
    return "a missing reading itself reveals the fault";
  // The onset of a fault is the only thing that may be random.
  const auto has_supported_timing = [](const Event& event) {
    const Activity& a = event.activity;
    return !a.is_random() || (event.is_fault && !a.is_intermittent() && a.once >= 1);
  };
  if (!std::ranges::all_of(events, has_supported_timing))
    return "a fault or disturbance comes at random, so the readings are not Gaussian";
  if (has_fixed_events(cell) || is_invariant_to_onset(cell)) return {};
  return "the onset is random, and what the readings show of the fault depends on it";
}

std::string why_no_settling_time(const Cell& nominal, int detector) {
  if (nominal.structure->is_nonlinear) return "that is not known for a nonlinear model or filter";
  // Runs with rates of their own would make the run length a mixture of exponential distributions.
  if (std::string why = why_no_fixed_model(nominal); !why.empty()) return why;
  for (const Event& event : nominal.scenario().events) {
    const Support support = support_for(event);
    if (support.type == nullptr) return support.why_unlisted;
    if (support.has(property::may_not_settle))
      return fmt::format("that is not known for a disturbance of the type {}",
                         in_quotes(event.type->name));
  }
  if (std::string why = why_feedback_may_not_settle(nominal, detector); !why.empty()) return why;
  const Point& point = nominal.point();
  for (int d = 0; d <= detector; ++d) {
    const Detector& member = point.detectors[d];
    if (point.depends_on(detector, d) &&
        (support_for(member).has(property::has_subfilters) ||
         support_for(point.filters[member.filter]).has(property::has_subfilters)))
      return "that is not known for solution separation or for a filter that excludes a sensor by "
             "it";
  }
  return why_detector_is_unlisted(point, detector);
}

}  // namespace klarm
