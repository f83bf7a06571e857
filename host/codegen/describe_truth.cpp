// This file describes the true system and its events, which are the faults and disturbances, for
// kernels/model/. Each becomes a Part (part.hpp), which lists the fields of its generated structs
// for one cell (a scenario at one combination of the parameters).
#include <algorithm>
#include <bit>
#include <cmath>

#include "host/campaign/random_values.hpp"
#include "host/codegen/describe.hpp"
#include "host/codegen/describe_attacks.hpp"
#include "host/codegen/describe_log.hpp"
#include "host/codegen/describe_random.hpp"
#include "host/math/distributions.hpp"

namespace klarm {
namespace {

using Form = Field::Form;

// Returns the part of one event. `colour` is its index among the time-correlated noises, if it is
// one.
Part describe_event(const Event& event, int number, int colour, KernelTask job) {
  // A probability is encoded as kernels/random/draws.hpp or stored_draws.hpp expects it.
  const auto probability_bits = [&](double p) {
    return job == KernelTask::subset_simulation
               ? std::bit_cast<std::uint64_t>(std::clamp(normal_quantile(p), -99.0, 99.0))
               : static_cast<std::uint64_t>(std::ldexp(p, 63));
  };
  Part part = describe_component(event, Part::Role::event, "Event" + std::to_string(number));
  Fields& p = part.params;
  const Activity& a = event.activity;
  p.constant("is_fault", event.is_fault);
  p.constant("drawn_at_start",
             a.is_drawn_at_start() || find_random(event.random, "duration") != nullptr);
  p.constant("is_intermittent", a.is_intermittent());
  p.constant("markov", a.enter != a.stay);
  p.constant("colour", colour);
  p.integer("purpose", event.purpose);
  p.integer("onset", a.onset);
  p.integer("spread", a.spread);
  p.integer("duration", a.duration);
  p.integer("regime_bit", event.regime_bit);
  p.exact("hazard", -std::log1p(-a.geometric));
  p.bits("once", probability_bits(a.once));
  p.bits("enter", probability_bits(a.enter));
  p.bits("stay", probability_bits(a.stay));
  if (event.has(trait::has_hypothesis)) describe_hypothesis(event.hypothesis, part.step);
  return part;
}

// Adds the sizes and the features of the true system that are compiled in.
void describe_structure(const Cell& cell, Fields& p) {
  const Point& point = cell.point();
  const Structure& s = *cell.structure;
  p.constant("n", point.n());
  p.constant("m", point.m());
  p.constant("p", point.p());
  p.constant("is_nonlinear", s.is_nonlinear);
  p.constant("has_controller", point.controller != nullptr);
  p.constant("has_input_noise", s.has_input_noise);
  p.constant("has_input_anomalies", (s.event_traits & trait::acts_on_inputs) != 0);
  p.constant("draws_input_anomalies", s.draws_input_anomalies);
  p.constant("draws_innovations", s.draws_innovations);
  p.constant("rank", s.rank);
  p.constant("regimes", s.regimes);
  p.constant("coloured_noises", s.coloured_noises);
  p.constant("carries_state", s.carries_state);
  p.constant("has_missing_readings", s.has_missing_readings);
  p.constant("has_continuous", point.model.system.first().continuous.has_value());
  p.constant("moves_state", (s.event_traits & trait::moves_state) != 0);
  p.constant("has_stuck_sensors", (s.event_traits & trait::holds_readings) != 0);
  p.constant("has_actuator_faults", (s.event_traits & trait::acts_on_actuators) != 0);
  p.constant("repeats_readings", (s.event_traits & trait::repeats_readings) != 0);
  p.constant("is_heavy_tailed", (s.event_traits & trait::is_heavy_tailed) != 0);
  p.constant("events_read_state", (s.event_traits & trait::reads_state) != 0);
  p.constant("has_oracle", std::ranges::any_of(point.filters, [](const Filter& filter) {
               return filter.has(trait::is_oracle);
             }));

  // An anomaly's variance is either merged into a channel's own noise, or added by a separate draw.
  Vector merged = Vector::Zero(point.m());
  Vector added = merged;
  for (const Event& event : cell.scenario().events) {
    for (const Vector& variance : event.hypothesis.variance.all()) {
      for (int j = 0; j < point.m(); ++j) (s.needs_draw[j] ? added : merged)(j) += variance(j);
    }
    const RandomMatrix* variance = find_random(event.random, "variance");
    for (const int j : event.hypothesis.channels) {
      if (variance != nullptr && !(*variance)(j).is(0)) (s.needs_draw[j] ? added : merged)(j) = 1;
    }
  }
  p.shape("Merged", merged);
  p.shape("Added", added);
}

// Adds the true matrices of each regime, as far as the kernel needs them. A regime is the true
// system for one set of active model changes. A scenario with fewer regimes than the kernel repeats
// its last one.
void describe_matrices(const DescriptionBuilder& d, Part& part) {
  const Cell& cell = d.cell;
  const Point& point = cell.point();
  const std::vector<ByStep<System>>& regimes = cell.scenario().regimes;
  StepCycle step_cycle;
  for (const ByStep<System>& regime : regimes) step_cycle = step_cycle | regime.step_cycle();
  const auto by_regime = [&](const char* name, Form form, auto value) {
    const auto at = [&](int copy, int k) -> Matrix {
      const int r = std::min<int>(copy, std::ssize(regimes) - 1);
      return value(regimes[r].at(k), cell.noise(r, k));
    };
    part.step.array(name, cell.structure->regimes, step_cycle, at, form);
  };
  using S = const System&;
  using N = const NoiseRoots&;
  by_regime("sensor_root", Form::zeros, [](S, N noise) { return noise.sensor; });
  by_regime("sensor_variance", Form::dense, [](S s, N) { return Vector(s.R.diagonal()); });
  if (d.path == KernelPath::staged) return;

  part.params.matrix("initial_root", cell.initial_root());
  by_regime("process_root", Form::zeros, [](S, N noise) { return noise.process; });
  if (cell.structure->has_missing_readings)
    part.step.matrices(
        "due", point.due_channels.step_cycle(), [&](int k) { return point.due_channels.at(k); },
        Form::dense);
  if (cell.structure->is_nonlinear) {
    part.params.matrix("x0", point.truth.x0);
    by_regime("input_root", Form::zeros, [&](S s, N) -> Matrix {
      const Matrix& U = s.equations.input_noise;
      return U.size() > 0 ? covariance_root(U) : Matrix::Zero(point.p(), point.p());
    });
    // A replay holds the true state at 0, and does not use the drift of a nonlinear model.
    by_regime("drift", Form::zeros, [&](S, N) { return Matrix::Zero(point.n(), 1); });
    return;
  }
  // A scenario with no actuator fault may have a B with other columns, which the kernel never
  // needs.
  const bool has_actuator_faults = (cell.structure->event_traits & trait::acts_on_actuators) != 0;
  if (point.controller || has_actuator_faults) {
    by_regime("B", Form::zeros, [&](S s, N) -> Matrix {
      if (s.equations.B.cols() == point.p()) return s.equations.B;
      return Matrix::Zero(point.n(), point.p());
    });
  }
  if (has_actuator_faults) by_regime("u", Form::zeros, [](S s, N) { return s.equations.u; });
  if (!cell.structure->carries_state) return;

  // The weight is 1, or 0 in a cell that does not need the true state x. That x then cannot grow
  // and overflow in an unstable plant.
  const double weight = cell.state_weight();
  part.params.matrix("x0", weight * point.truth.x0);
  by_regime("F", Form::zeros_and_ones, [&](S s, N) { return Matrix(weight * s.F); });
  by_regime("drift", Form::zeros, [&](S s, N) { return Vector(weight * s.drift); });
  if ((cell.structure->event_traits & (trait::holds_readings | trait::reads_state)) != 0)
    by_regime("H", Form::zeros_and_ones, [](S s, N) { return s.H; });
  if ((cell.structure->event_traits & trait::holds_readings) != 0) {
    by_regime("F_minus_identity", Form::zeros,
              [&](S s, N) { return Matrix(s.F - identity(point.n())); });
  }
  if (!regimes[0].first().continuous) return;
  for (const auto& entry : {std::pair{"continuous_H", &ContinuousSensor::H},
                            {"continuous_J", &ContinuousSensor::J},
                            {"continuous_D", &ContinuousSensor::D}}) {
    part.step.matrices(entry.first, step_cycle, [&](int k) -> Matrix {
      return weight * (regimes[0].at(k).continuous.value().*entry.second);
    });
  }
}

}  // namespace

void describe_truth(const DescriptionBuilder& d) {
  const Point& point = d.cell.point();
  if (d.cell.structure->is_nonlinear) {
    SystemList regimes, all_regimes;
    for (const ByStep<System>& regime : d.cell.scenario().regimes) regimes.push_back(&regime);
    for (const Scenario& scenario : point.scenarios) {
      for (const ByStep<System>& regime : scenario.regimes) all_regimes.push_back(&regime);
    }
    d.parts.push_back(describe_equations(point, "TrueEquations", regimes, all_regimes,
                                         d.cell.structure->regimes, false));
  }
  Part& part = d.parts.emplace_back(Part{Part::Role::truth_model, "TruthParams"});
  if (d.cell.structure->is_nonlinear) part.aliases.emplace_back("Model", "TrueEquations");
  describe_structure(d.cell, part.params);
  part.params.constant("superposes_events", superposes_events(*d.cell.structure, d.path));
  describe_matrices(d, part);
  describe_log(point, part);
}

// Appends a part for each disturbance, and then for each fault. All scenarios share one kernel. It
// has as many faults of each type as the scenario with the most of them, and the other scenarios
// fill the spare places with faults that never begin. Fifty scenarios therefore take no longer to
// compile than one.
void describe_events(const DescriptionBuilder& d) {
  const Point& point = d.cell.point();
  int number = 0, coloured_noises = 0;
  std::vector<const Event*> described;  // null for a spare place
  const auto add = [&](const Event& event, bool is_spare = false) {
    described.push_back(is_spare ? nullptr : &event);
    d.parts.push_back(describe_event(event, ++number,
                                     event.has(trait::is_time_correlated) ? coloured_noises++ : 0,
                                     point.run.job));
    describe_attack(d, event, d.parts.back());
  };
  for (const Event& event : d.cell.scenario().events) {
    if (!event.is_fault) add(event);
  }
  std::vector<const ComponentType*> types;
  for (const ComponentType& type : fault_types()) types.push_back(&type);
  types.push_back(&input_anomaly_type());
  for (const ComponentType* type : types) {
    const auto of_type = [&](const Scenario& scenario) {
      std::vector<const Event*> found;
      for (const Event& event : scenario.events) {
        if (event.is_fault && event.type == type) found.push_back(&event);
      }
      return found;
    };
    const std::vector<const Event*> own = of_type(d.cell.scenario());
    std::vector<const Event*> longest;
    for (const int s : point.run.scenarios) {
      if (auto found = of_type(point.scenarios[s]); found.size() > longest.size())
        longest = std::move(found);
    }
    for (const Event* event : own) add(*event);
    for (std::size_t i = own.size(); i < longest.size(); ++i) {
      Event inactive = *longest[i];
      inactive.activity = {.onset = never};
      add(inactive, true);
    }
  }
  describe_random_values(d, described);
}

}  // namespace klarm
