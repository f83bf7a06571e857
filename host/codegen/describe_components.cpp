// This file describes the filters and the detectors, for kernels/filters/ and kernels/detectors/.
// Each becomes a Part (part.hpp), which lists the fields of its generated structs for one cell. A
// cell is a scenario at one point, and a point is one combination of the campaign's parameters.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/campaign/suspects.hpp"
#include "host/codegen/custom_code.hpp"
#include "host/codegen/describe.hpp"
#include "host/codegen/describe_separation.hpp"
#include "host/plan/drawn_innovations.hpp"
#include "host/plan/innovation_form.hpp"

namespace klarm {
namespace {

using Form = Field::Form;
using Role = Part::Role;

// Adds the field of one campaign key whose value does not vary in time. The flags and named choices
// of a filter or detector are compiled in. Those of an event (a fault or a disturbance) are data,
// because all scenarios share the events' code.
void describe_key(const ComponentSpec& component, const Key& key, bool is_event, Fields& p) {
  const double value = component.setting(key.name);
  if (key.kind == Key::Kind::number) p.scalar(key.name, value);
  if (key.is_count()) p.integer(key.name, static_cast<int>(value));
  const auto choice = [&](const std::string& name, bool holds) {
    is_event ? p.integer(name, holds) : p.constant(name, holds);
  };
  if (key.kind == Key::Kind::flag) choice(key.name, value != 0);
  for (const std::string& word : key.words)
    choice(key.name + "_is_" + word, component.has_word(key.name, word));
}

// Adds the sizes that every filter and detector may use.
void describe_sizes(const Cell& cell, int modes, bool keeps_gains, Fields& p) {
  p.constant("n", cell.point().n());
  p.constant("m", cell.point().m());
  p.constant("modes", modes);
  p.constant("has_continuous", cell.point().model.system.first().continuous.has_value());
  p.constant("keeps_gains", keeps_gains);
  const auto or_none = [](const Vector& flags, int size) -> Vector {
    return flags.size() > 0 ? flags : Vector::Zero(size);
  };
  p.shape("StateAngles", or_none(cell.point().angle_states, cell.point().n()));
  p.shape("ChannelAngles", or_none(cell.point().angle_channels, cell.point().m()));
}

// Reserves a component's memory in each run: its slots if it has any, and otherwise `other_words`.
// A slot holds the state of one hypothesis, such as a candidate onset.
void describe_memory(const DescriptionBuilder& d, const ComponentSpec& component, int other_words,
                     Fields& p) {
  p.constant("slot_words", component.slot_words);
  p.integer("slots", component.slots);
  p.integer("memory_word", d.words.take(component.slots > 0 ? component.slots * component.slot_words
                                                            : other_words));
}

// Adds the gates of a gated filter. Each pattern has a row for each gate, which marks its channels.
void describe_gates(const Cell& cell, const Filter& filter, const FilterModels& filter_models,
                    Fields& p) {
  const int m = cell.point().m(), gates = static_cast<int>(filter.gates.size());
  Matrix by_channel = Matrix::Zero(gates, m), by_energy = by_channel;
  Vector limit(gates), timeout(gates), resets_state(gates);
  for (int g = 0; g < gates; ++g) {
    const Gate& gate = filter.gates[g];
    (gate.is_by_channel ? by_channel : by_energy).row(g) = indicator(gate.channels, m).transpose();
    limit(g) = gate.limit;
    timeout(g) = gate.timeout;
    resets_state(g) = gate.resets_state ? 1 : 0;
  }
  p.shape("Members", by_channel + by_energy, Form::members);
  p.shape("PerChannelGates", by_channel, Form::members);
  p.shape("JointGates", by_energy, Form::members);
  const Matrix together = identity(m) + sandwich(by_energy.transpose(), identity(gates));
  const Matrix coupled = cell.structure->is_nonlinear
                             ? Matrix::Ones(m, m)
                             : Matrix(coupling_pattern(filter_models).bottomRightCorner(m, m));
  p.shape("GateShape", coupled.cwiseProduct(together), Form::symmetric);
  p.constant("has_timeout", timeout.minCoeff() < never);
  p.matrix("limit", limit, Form::dense);
  p.matrix("timeout", timeout, Form::dense);
  p.constant("resets_states", resets_state.maxCoeff() > 0);
  if (resets_state.maxCoeff() > 0) p.matrix("resets_state", resets_state, Form::dense);
  p.integer("burn_in", cell.run().burn_in);
}

// Returns whether some detector reads the estimate and the covariance of a filter.
bool has_estimate_reader(const Point& point, int filter) {
  return std::ranges::any_of(point.detectors, [&](const Detector& detector) {
    return detector.has(trait::reads_estimates) && detector.reads_filter(filter);
  });
}

// Replaces a filter's kernel by one that reads its gains from a table that all runs share, and adds
// that table.
void describe_shared_gains(const DescriptionBuilder& d, int index, Part& part) {
  const ByStep<CovarianceStep>& steps = d.cell.plan->covariances[index].steps();
  const auto add = [&](const char* name, auto value) {
    part.step.matrices(name, steps.step_cycle(),
                       [&](int k) -> Matrix { return value(steps.at(k)); });
  };
  using S = const CovarianceStep&;
  add("S_whitener", innovation_whitener);
  add("S_diagonal", [](S s) { return Vector(s.S.diagonal()); });
  if (d.path == KernelPath::staged) {
    part.kernel = "StagedGains";
    part.headers = {"kernels/drivers/staged/gains.hpp"};
    return;
  }
  part.kernel = "SharedGains";
  part.headers = {"kernels/filters/shared_gains.hpp"};
  if (d.cell.structure->superposes_events || d.cell.structure->draws_innovations)
    part.params.integer("first_event_step", first_event_step(d.cell.scenario()));
  if (d.cell.structure->superposes_events) {
    part.kernel = "Superposed";
    part.headers = {"kernels/filters/superposed.hpp"};
    part.params.list("response", {});  // GeneratedKernel::data fills it.
  }
  if (d.cell.structure->draws_innovations) {
    part.kernel = "DrawnInnovations";
    part.headers = {"kernels/filters/drawn_innovations.hpp"};
    add("S_root", [](S s) -> Matrix {
      return innovation_whitener(s).triangularView<Eigen::Lower>().solve(identity(s.S.rows()));
    });
  }
  describe_model(d, models_of_filter(d.cell, index), false, part);
  add("K", [](S s) { return s.K; });
  part.step.scalars("log_det", steps.step_cycle(),
                    [&](int k) { return log_determinant(steps.at(k)); });
  if (steps.first().continuous_K.size() > 0) {
    add("continuous_K", [](S s) { return s.continuous_K; });
    add("continuous_whitener", [](S s) { return whitener(s.continuous_S).value(); });
  }
  if (d.cell.run().metrics.has(Metric::nees)) add("P_whitener", error_whitener);
  if ((d.cell.run().job == KernelTask::series && d.cell.run().metrics.has(Metric::nees)) ||
      has_estimate_reader(d.cell.point(), index))
    add("P", [](S s) { return s.P; });
}

// Adds, for a detector whose filter has shared gains, the table of its statistic's coefficients as
// a function of the innovation.
void describe_tabulated_form(const Detector& detector, const ByStep<CovarianceStep>& steps,
                             Fields& step) {
  const Hypothesis& hypothesis = detector.hypothesis;
  const StepCycle step_cycle = steps.step_cycle() | hypothesis.step_cycle();
  if (detector.has(trait::reads_energy) &&
      std::ssize(hypothesis.channels) < steps.first().S.rows()) {
    step.matrices("whitener", step_cycle,
                  [&](int k) { return energy_form(steps.at(k), hypothesis.channels).quadratic; });
  } else if (detector.has(trait::has_hypothesis)) {
    const auto forms = tabulate<InnovationForm>(
        step_cycle, [&](int k) { return log_ratio_form(steps.at(k), hypothesis, k); });
    step.matrices("quadratic", step_cycle, [&](int k) { return forms.at(k).quadratic; });
    step.matrices("linear", step_cycle, [&](int k) { return forms.at(k).linear; });
    step.scalars("constant", step_cycle, [&](int k) { return forms.at(k).constant; });
  }
}

// Adds the models of a `bank` detector, which starts a copy of its filter for each mode and
// candidate onset. If that filter has shared gains, the copies' gains are tabulated too.
void describe_copies(const DescriptionBuilder& d, int index, Part& part) {
  const Point& point = d.cell.point();
  const Detector& bank = point.detectors[index];
  const Filter& filter = point.filters[bank.filter];
  const int n = point.n();
  FilterModels filter_models{
      {},
      d.cell.structure->forms[bank.filter],
      coupling_pattern(models_of_filter(d.cell, bank.filter)).topLeftCorner(n, n)};
  if (!filter.modes.empty()) filter_models.extra_couplings.setOnes();
  for (const Mode& mode : bank.modes) filter_models.modes.push_back(mode.model);
  if (!d.cell.structure->shares_gains[bank.filter]) {
    part.aliases.emplace_back("Copies", "OwnCopies<" + part.name + ">");
    return describe_tracks(d, filter_models, part);
  }
  part.aliases.emplace_back("Copies", "TabulatedCopies<" + part.name + ">");
  describe_model(d, filter_models, false, part);
  const BankGains& gains = d.cell.plan->bank_gains[index].value();
  part.params.integer("onset_rows", gains.onset_rows);
  part.params.integer("age_rows", gains.age_rows);
  part.params.integer("period", gains.period);
  part.params.list("gains", gains.values);
}

// Adds the source and the parameters of a user's own filter or detector.
template <class Kind>
void describe_custom(const Point& point, const Kind& component, Part& part) {
  const std::vector<double>& values = component.custom.value().values;
  part.code = custom_code(point, component, part.name);
  part.aliases.emplace_back("User", fmt::format("klarm_v1::{}::Binding", part.name));
  part.params.matrix("settings", Eigen::Map<const Vector>(values.data(), std::ssize(values)),
                     Form::dense);
  part.params.scalar("dt", point.dt);
}

std::string detector_name(int index) { return fmt::format("Detector{}", index + 1); }

// Adds what kernels/detectors/alarms.hpp and detector_set.hpp need to feed a detector and to record
// its alarms.
void describe_alarms(const DescriptionBuilder& d, int index, Part& part) {
  const Point& point = d.cell.point();
  const Detector& detector = point.detectors[index];
  const bool is_member = std::ranges::any_of(point.detectors, [&](const Detector& other) {
    return std::ranges::count(other.members, index) > 0;
  });
  Fields& p = part.params;
  p.constant("filter", detector.filter);
  p.constant("has_missing_readings",
             d.cell.structure->has_missing_readings || !detector.members.empty());
  p.constant("steps_without_reading", detector.has(trait::steps_without_reading));
  p.constant("is_probability", detector.has(trait::is_probability));
  p.constant("has_twin", detector.has(trait::needs_second_filter));
  p.constant("is_sequential_test", detector.is_sequential_test);
  const bool counts_in_window = detector.persistence_count > 0;
  p.constant("persistent", detector.persistence > 1 && !counts_in_window);
  p.constant("counts_in_window", counts_in_window);
  p.constant("records_suspects", records_suspects(point, detector));
  p.integer("start", detector.start);
  p.integer("persistence", detector.persistence);
  p.integer("persistence_word", d.words.take(detector.persistence * (counts_in_window ? 2 : 1)));
  // A cell that was shortened for a trial run may have a window that is shorter than the count.
  if (counts_in_window)
    p.integer("persistence_count", std::min(detector.persistence_count, detector.persistence));
  p.list("thresholds", detector.levels);
  if (detector.is_sequential_test || is_member) p.scalar("first_level", detector.first_level);

  Names members;
  for (const int member : detector.members) {
    if (index_of(members, detector_name(member)) < 0) members.push_back(detector_name(member));
  }
  part.aliases.emplace_back("Members", fmt::format("TypeList<{}>", fmt::join(members, ", ")));
  p.constant("has_members", !members.empty());
  p.constant("is_member", is_member);
  p.constant("reads_estimates", detector.has(trait::reads_estimates));
}

// Names the types of the filters whose estimates a detector reads. Their parts are already
// described.
void describe_estimates(const DescriptionBuilder& d, const Detector& detector, Part& part) {
  Names types;
  for (const Part& earlier : d.parts) {
    if (earlier.role == Role::filter) types.push_back(earlier.type());
  }
  Names others;
  for (const int filter : detector.other_filters) others.push_back(types[filter]);
  part.aliases.emplace_back("OwnFilter", types[detector.filter]);
  part.aliases.emplace_back("OtherFilters", fmt::format("TypeList<{}>", fmt::join(others, ", ")));
}

// Returns a part with what a detector's own kernel needs to compute its statistic, and appends the
// helper parts to which it refers.
Part describe_statistic(const DescriptionBuilder& d, const Detector& detector,
                        const std::string& name) {
  const Point& point = d.cell.point();
  Part part = describe_component(detector, Role::detector, name);
  describe_sizes(d.cell, static_cast<int>(detector.modes.size()), false, part.params);
  const auto window = static_cast<int>(detector.setting("window"));
  part.params.constant("windowed", window > 1);
  describe_memory(d, detector, window * (detector.setting("tail") != 0 ? 2 : 1), part.params);

  if (d.cell.structure->shares_gains[detector.filter] &&
      !detector.has(trait::needs_second_filter)) {
    describe_tabulated_form(detector, d.cell.plan->covariances[detector.filter].steps(), part.step);
  } else if (detector.has(trait::has_hypothesis)) {
    describe_hypothesis(detector.hypothesis, part.step);
  }
  if (detector.has(trait::needs_second_filter)) {
    describe_filter(d, detector.filter, part.name + "Twin", true);
    part.aliases.emplace_back("Twin", d.parts.back().type());
  }
  if (detector.has(trait::needs_gains))
    describe_model(d, {{point.filters[detector.filter].model}}, false, part);
  if (detector.has(trait::reads_estimates)) describe_estimates(d, detector, part);
  if (detector.custom) describe_custom(point, detector, part);
  return part;
}

// Returns the part of a detector with channels = "each", and appends a helper part for its copy on
// each channel.
Part describe_each_channel(const DescriptionBuilder& d, const Detector& detector,
                           const std::string& name) {
  const int m = d.cell.point().m();
  Names types;
  for (int j = 0; j < m; ++j) {
    Part copy = describe_statistic(d, detector.by_channel[j], fmt::format("{}On{}", name, j + 1));
    copy.role = Role::helper;
    copy.params.constant("has_missing_readings", d.cell.structure->has_missing_readings);
    types.push_back(copy.type());
    d.parts.push_back(std::move(copy));
  }
  Part part{Role::detector, name, "EachChannel", {"kernels/detectors/each_channel.hpp"}};
  part.aliases.emplace_back("ChannelCopies", fmt::format("TypeList<{}>", fmt::join(types, ", ")));
  part.params.shape("Channels", Vector::Ones(m));
  return part;
}

}  // namespace

// Returns a part with the fields that follow from the component's keys, arrays and channels.
Part describe_component(const ComponentSpec& component, Role role, const std::string& name) {
  const char* folder = role == Role::event    ? "model/faults"
                       : role == Role::filter ? "filters"
                                              : "detectors";
  Part part{role,
            name,
            component.type->kernel,
            {fmt::format("kernels/{}/{}.hpp", folder, component.type->name)}};
  for (const Key& key : component.type->keys)
    describe_key(component, key, role == Role::event, part.params);
  for (const auto& [key, value] : component.derived) part.params.scalar(key, value);
  for (const auto& entry : component.arrays)
    part.step.matrices(entry.first, entry.second.step_cycle(),
                       [&](int k) { return entry.second.at(k); });
  const Vector channels = indicator(component.hypothesis.channels,
                                    static_cast<int>(component.hypothesis.mean.first().size()));
  role == Role::event ? part.params.matrix("channels", channels)
                      : part.params.shape("Channels", channels);
  return part;
}

void describe_hypothesis(const Hypothesis& hypothesis, Fields& step) {
  step.matrices("mean", hypothesis.mean.step_cycle(), [&](int k) { return hypothesis.mean.at(k); });
  step.matrices("variance", hypothesis.variance.step_cycle(),
                [&](int k) { return hypothesis.variance.at(k); });
}

// Appends the part of a filter, or of a twin, which is a detector's private copy of that filter.
void describe_filter(const DescriptionBuilder& d, int index, const std::string& name,
                     bool is_twin) {
  const Point& point = d.cell.point();
  const Filter& filter = point.filters[index];
  const auto has_detector = [&](auto holds) {
    return !is_twin && std::ranges::any_of(point.detectors, [&](const Detector& detector) {
      return detector.filter == index && holds(detector);
    });
  };
  const bool keeps_previous_state =
      has_detector([](const Detector& one) { return !one.modes.empty(); });
  const FilterModels filter_models = models_of_filter(d.cell, index);

  Part part = describe_component(filter, Role::filter, name);
  if (is_twin) part.role = Role::helper;
  Fields& p = part.params;
  describe_sizes(d.cell, static_cast<int>(filter_models.modes.size()),
                 has_detector([](const Detector& one) { return one.has(trait::needs_gains); }), p);
  p.constant("index", index);
  p.constant("has_missing_readings", d.cell.structure->has_missing_readings);
  p.constant("keeps_previous_state", keeps_previous_state);
  p.constant("shares_gains", d.cell.structure->shares_gains[index]);
  const bool records_modes =
      point.run.job == KernelTask::series && point.run.has_series(Series::Kind::mode);
  const auto modes = static_cast<int>(filter.modes.size());
  p.constant("recorded_modes", records_modes ? modes : 0);
  p.constant("stored_mode_probabilities",
             records_modes || filter.arrays.contains("transition") ? modes : 0);
  p.constant("keeps_covariance",
             keeps_previous_state || (!is_twin && (point.run.metrics.has(Metric::nees) ||
                                                   has_estimate_reader(point, index))));
  p.constant("counts_gates", !is_twin && !filter.gates.empty() && point.run.metrics.counts_gates());
  describe_memory(d, filter, 0, p);
  if (!is_twin) describe_accuracy(d.cell, index, p);
  if (filter.has(trait::has_hypothesis)) describe_hypothesis(filter.hypothesis, part.step);
  if (filter.custom) {
    describe_custom(point, filter, part);
    p.matrix("x0", filter.model.x0);
    const ByStep<System>& system = filter.model.system;
    if (point.controller)
      part.step.matrices("B", system.step_cycle(), [&](int k) { return system.at(k).equations.B; });
  }
  if (!filter.gates.empty()) describe_gates(d.cell, filter, filter_models, p);
  if (filter.has(trait::has_particles)) {
    describe_particles(d, index, part);
  } else if (d.cell.structure->is_nonlinear) {
    describe_nonlinear_tracks(d, filter, part);
  } else if (d.cell.structure->shares_gains[index]) {
    describe_shared_gains(d, index, part);
  } else {
    describe_tracks(d, filter_models, part);
  }
  d.parts.push_back(std::move(part));
}

// Appends the part of a detector, after the helper parts that it needs.
void describe_detector(const DescriptionBuilder& d, int index) {
  const Detector& detector = d.cell.point().detectors[index];
  Part part = !detector.by_channel.empty()
                  ? describe_each_channel(d, detector, detector_name(index))
                  : describe_statistic(d, detector, detector_name(index));
  describe_alarms(d, index, part);
  if (!detector.modes.empty()) describe_copies(d, index, part);
  if (detector.separation) describe_separation(d, index, part);
  d.parts.push_back(std::move(part));
}

}  // namespace klarm
