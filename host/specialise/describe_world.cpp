// The parts for kernels/world.hpp, activity.hpp and faults/.
#include <algorithm>
#include <cmath>

#include "host/specialise/describe.hpp"

namespace klarm {
namespace {

using Form = Field::Form;
using Kind = Field::Kind;

std::uint64_t chance_bits(double p) { return static_cast<std::uint64_t>(std::ldexp(p, 63)); }

Part describe_event(const Event& event) {
  Part part{Part::Role::event};
  Fields& p = part.params;
  const Activity& a = event.activity;
  p.constant("is_fault", event.is_fault);
  p.constant("drawn_at_start", a.is_drawn_at_start());
  p.constant("flickers", a.flickers());
  p.constant("markov", a.enter != a.stay);
  p.whole("purpose", event.purpose);
  p.whole("onset", a.onset);
  p.whole("spread", a.spread);
  p.whole("duration", a.duration);
  p.exact("hazard", -std::log1p(-a.geometric));
  p.bits("once", chance_bits(a.once));
  p.bits("enter", chance_bits(a.enter));
  p.bits("stay", chance_bits(a.stay));
  if (event.type == Event::Type::model) {
    part.kernel = "ModelChange", part.headers = {"kernels/faults/model_change.hpp"};
    p.whole("regime_bit", event.regime_bit);
    return part;
  }
  part.kernel = "Anomaly", part.headers = {"kernels/faults/anomaly.hpp"};
  p.matrix("mean", event.anomaly.mean);
  p.matrix("slope", event.slope);
  p.matrix("variance", event.anomaly.variance);
  std::vector<Matrix> means(event.varying_mean.begin(), event.varying_mean.end());
  if (means.empty()) means.emplace_back(Vector::Zero(event.slope.size()));
  part.step.add("varying_mean", Kind::matrix, std::move(means));
  return part;
}

}  // namespace

bool needs_state(const Cell& cell) {
  return std::ranges::any_of(cell.point().filters, [&](const Filter& filter) {
    return std::ranges::any_of(cell.scenario().regimes, [&](const System& truth) {
      return has_gap(truth, filter.model.system);
    });
  });
}

Part describe_world(const Cell& cell, Path path) {
  const Point& point = cell.point();
  const std::vector<System>& regimes = cell.scenario().regimes;
  Part part{Part::Role::world};
  Fields& p = part.params;
  p.constant("n", point.n());
  p.constant("m", point.m());
  p.constant("rank", cell.structure->rank);
  p.constant("regimes", cell.structure->regimes);
  p.constant("carries_state", cell.structure->carries_state);

  Vector merged = Vector::Zero(point.m()), added = merged;
  for (const Event& event : cell.scenario().events) {
    for (int j = 0; j < point.m(); ++j) {
      (cell.structure->is_correlated[j] ? added : merged)(j) += event.anomaly.variance(j);
    }
  }
  p.shape("Merged", merged);
  p.shape("Added", added);

  const auto by_regime = [&](const char* name, Form form, auto value) {
    std::vector<Matrix> values;
    for (int r = 0; r < cell.structure->regimes; ++r)
      values.emplace_back(value(std::min<int>(r, std::ssize(regimes) - 1)));
    p.add(name, Kind::by_regime, std::move(values), form);
  };
  by_regime("sensor_root", Form::zeros, [&](int r) { return cell.noise(r).sensor; });
  by_regime("sensor_variance", Form::dense, [&](int r) { return Matrix(regimes[r].R.diagonal()); });
  if (path == Path::staged) return part;

  // Another cell may make the kernel carry x. Where this one has no use for it, it must not grow:
  // a gap of 0 times an overflow is NaN.
  const double kept = needs_state(cell) ? 1 : 0;
  p.matrix("x0", kept * point.truth.x0);
  p.matrix("initial_root", cell.plan->initial_root);
  by_regime("F", Form::zeros_and_ones, [&](int r) { return kept * regimes[r].F; });
  by_regime("drift", Form::zeros, [&](int r) { return kept * regimes[r].drift; });
  by_regime("process_root", Form::zeros, [&](int r) { return cell.noise(r).process; });
  return part;
}

// The scenarios share slots: the kernel has as many faults of each type as the scenario with the
// most, and the others fill up with faults that never begin. Fifty scenarios cost no more than one.
void describe_events(const Cell& cell, std::vector<Part>& parts) {
  const Point& point = cell.point();
  for (const Event& event : cell.scenario().events) {
    if (!event.is_fault) parts.push_back(describe_event(event));
  }
  for (const Event::Type type : {Event::Type::anomaly, Event::Type::model}) {
    const auto fits = [&](const Event& event) { return event.is_fault && event.type == type; };
    std::ptrdiff_t slots = 0;
    for (const int s : point.run.scenarios) {
      slots = std::max(slots, std::ranges::count_if(point.scenarios[s].events, fits));
    }
    for (const Event& event : cell.scenario().events) {
      if (fits(event)) parts.push_back(describe_event(event)), --slots;
    }
    Event idle;
    idle.type = type, idle.activity.onset = never;
    idle.slope = idle.anomaly.mean = idle.anomaly.variance = Vector::Zero(point.m());
    for (; slots > 0; --slots) parts.push_back(describe_event(idle));
  }
}

}  // namespace klarm
