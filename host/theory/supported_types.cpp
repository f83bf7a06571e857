// This file lists the types of the faults, filters and detectors that theory supports. An event is
// a fault or a disturbance.
//
// A new type works without an entry here, but it gets no exact values, no bounds and no average run
// length by subset simulation. To give it those, add a line to the table of its kind, with only the
// properties that it has. A new key of a listed type must be listed too, once the theory in this
// folder accounts for it.
#include "host/theory/supported_types.hpp"

#include <fmt/format.h>

namespace klarm {
namespace {

using SupportedTypes = std::vector<SupportedType>;

const SupportedTypes& supported_events() {
  using namespace property;
  static const SupportedTypes types = {
      {"anomaly",
       {"slope", "rate", "inputs"},
       linear_gaussian | additive | keeps_readings | stateless | same_each_step},
      {"correlated", {"sigma", "tau"}, linear_gaussian | keeps_readings},
      {"dropout", {}, linear_gaussian | stateless},
      {"input", {"mean"}, linear_gaussian | additive | keeps_readings | stateless},
      {.name = "input_anomaly",
       .keys = {},
       .why_not_linear_gaussian = "it is not worked out for an anomaly on the inputs"},
      // A jump has these properties only with kind = "add". why_no_augmented_system checks that.
      {"jump", {"kind", "covariance"}, linear_gaussian | additive | keeps_readings | stateless},
      {"model",
       {"F", "Q", "H", "R", "G", "B", "u", "Fc", "Qc", "f", "fc", "h", "let", "substeps",
        "input_noise"},
       linear_gaussian | keeps_readings | stateless | same_each_step},
      {.name = "student", .keys = {"dof"}, .why_not_linear_gaussian = "the noise is not Gaussian"},
      {.name = "stuck", .keys = {"value"}, .why_not_linear_gaussian = stuck_or_redrawn},
      {.name = "actuator",
       .keys = {"inputs", "gain", "mean", "stuck"},
       .properties = may_not_settle,
       .why_not_linear_gaussian = "it is not worked out for a fault of an actuator"},
      {.name = "scale",
       .keys = {"gain"},
       .properties = may_not_settle,
       .why_not_linear_gaussian = "it is not worked out for an error of a sensor's scale"},
      {.name = "replay",
       .keys = {"lag"},
       .properties = may_not_settle,
       .why_not_linear_gaussian = "it is not worked out for readings that are replayed"},
      {.name = "stealthy",
       .keys = {"size", "direction", "filter"},
       .properties = may_not_settle,
       .why_not_linear_gaussian =
           "a stealthy attack sets the innovation, which is then not Gaussian"},
  };
  return types;
}

const SupportedTypes& supported_filters() {
  using namespace property;
  static const SupportedTypes types = {
      {"kalman", {}, kalman_gain | single_model | readings_only},
      {"exclude", {"onset"}, kalman_gain | single_model | readings_only},
      {"gated", {"max_nis", "sigmas", "timeout", "gates", "reset"}, single_model | readings_only},
      {"fault_tolerant", {}, single_model | readings_only},
      {"mixture", {"prior", "merge"}, single_model | readings_only},
      {"jump", {"probability", "covariance", "kind"}, single_model | readings_only},
      {"bank", {"modes", "initial"}, readings_only},
      {"imm", {"modes", "initial", "transition"}, readings_only},
      {"gpb", {"modes", "initial", "transition", "depth"}, readings_only},
      {"custom", {"source", "params", "version"}, readings_only},
      {"particle", {"particles", "resample", "prior"}, readings_only},
      {"fde", {"state", "exclude", "faults", "threshold"}, readings_only | has_subfilters},
      {"oracle", {}},
  };
  return types;
}

const SupportedTypes& supported_detectors() {
  using namespace property;
  static const SupportedTypes types = {
      {"chi2", {"window", "tail"}, scale_free, Statistic::quadratic},
      {"llr", {"window"}, 0, Statistic::quadratic},
      {"gate", {}, scale_free, Statistic::gate},
      {"cusum", {"head_start", "two_sided"}, 0, Statistic::cusum},
      {"chi2_cusum", {"drift"}, scale_free, Statistic::cusum},
      {"shiryaev_roberts", {}, 0, Statistic::shiryaev},
      {"shiryaev", {"prior"}, 0, Statistic::shiryaev},
      {"ewma", {"weight"}, scale_free, Statistic::ewma},
      {"glr", {"window", "shape"}},
      {"sprt", {"alpha", "beta"}},
      {"bank", {"modes", "rule", "window", "alpha", "beta"}},
      {"signal", {}},
      {"mode", {}},
      {"separation", {"state", "exclude", "faults", "protection"}, has_subfilters},
      {"any", {"detectors"}, scale_free},
      {"custom", {"source", "params", "version"}},
  };
  return types;
}

// Looks a component up in the table `types`. `noun` says what kind of component it is.
Support look_up(const ComponentSpec& component, const SupportedTypes& types, const char* noun) {
  const std::string& name = component.type->name;
  const auto found = std::ranges::find(types, name, &SupportedType::name);
  if (found == types.end())
    return {nullptr, fmt::format("theory does not cover the {} type {}", noun, in_quotes(name))};
  for (const Key& key : component.type->keys) {
    if (index_of(found->keys, key.name) >= 0) continue;
    return {nullptr, fmt::format("theory does not cover the key {} of the {} type {}",
                                 in_quotes(key.name), noun, in_quotes(name))};
  }
  return {&*found};
}

}  // namespace

Support support_for(const Event& event) {
  return look_up(event, supported_events(), event.is_fault ? "fault" : "disturbance");
}

Support support_for(const Filter& filter) { return look_up(filter, supported_filters(), "filter"); }

Support support_for(const Detector& detector) {
  return look_up(detector, supported_detectors(), "detector");
}

}  // namespace klarm
