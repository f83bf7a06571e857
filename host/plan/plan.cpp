// This file plans each point of a campaign (each combination of its parameters), and finds the
// Structure, the sizes and features with which one kernel serves all points. A cell is one scenario
// at one point. An event is a fault or a disturbance, and a regime is the true model under one set
// of active model changes.
#include "host/plan/plan.hpp"

#include <fmt/format.h>

#include "host/campaign/attack_types.hpp"
#include "host/plan/drawn_innovations.hpp"
#include "host/plan/event_response.hpp"
#include "host/plan/random_structure.hpp"
#include "host/plan/separation_tables.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

// A Plan keeps its points in memory until they take this many bytes.
constexpr std::size_t point_cache_bytes = std::size_t{32} << 20;

Matrix without_zero_columns(const Matrix& A) {
  Matrix result(A.rows(), A.cols());
  Eigen::Index count = 0;
  for (Eigen::Index j = 0; j < A.cols(); ++j) {
    if (!A.col(j).isZero(0)) result.col(count++) = A.col(j);
  }
  return result.leftCols(count);
}

// Returns a rough estimate of the memory that a planned point takes.
std::size_t rough_bytes(const PointPlan& plan) {
  const Point& point = plan.point;
  const std::size_t dimension = point.n() + point.m();
  const std::size_t system = 512 + 32 * dimension * dimension;
  std::size_t bytes = 2 * system * point.model.system.all().size();
  const auto add = [&](const ComponentSpec& component) {
    bytes += 1024 + component.hypothesis.step_cycle().length() * (48 + 8 * dimension);
    for (const Mode& mode : component.modes) bytes += system * mode.model.system.all().size();
  };
  std::ranges::for_each(point.filters, add);
  std::ranges::for_each(point.detectors, add);
  for (const Covariances& covariances : plan.covariances) bytes += system + covariances.bytes();
  for (const auto& gains : plan.bank_gains) bytes += gains ? 8 * gains->values.size() : 0;
  for (const auto& tables : plan.separations) bytes += tables ? tables->bytes() : 0;
  for (const Scenario& scenario : point.scenarios) {
    std::ranges::for_each(scenario.events, add);
    for (const ByStep<System>& regime : scenario.regimes) bytes += system * regime.all().size();
  }
  return bytes;
}

// Returns whether a scenario's runs must carry the true state x. The estimation error alone is
// enough unless some component uses x or the readings themselves, or some assumed model differs
// from the truth in a way that lets x enter the error.
bool needs_state(const Point& point, const Scenario& scenario) {
  const auto uses_state = [](const ComponentSpec& component) {
    return component.has(trait::holds_readings | trait::reads_state) || component.custom ||
           component.has_word("kind", "redraw");
  };
  bool needs = point.is_nonlinear() || point.controller || point.run.replays() ||
               point.run.limits_state() || std::ranges::any_of(scenario.events, uses_state) ||
               std::ranges::any_of(point.filters, uses_state) ||
               std::ranges::any_of(point.detectors, [](const Detector& detector) {
                 return detector.has(trait::reads_state);
               });
  needs |= has_random_response(scenario);
  for (std::size_t r = 0; r < scenario.regimes.size(); ++r) {
    const ByStep<System>& truth = scenario.regimes[r];
    for (std::size_t f = 0; f < point.filters.size(); ++f) {
      if (!scenario.oracle_regimes[f].empty()) {
        needs |= has_mismatch(truth, scenario.oracle_regimes[f][r]);
        continue;
      }
      for (const Model& model : point.filters[f].models())
        needs |= has_mismatch(truth, model.system);
    }
    for (const Detector& detector : point.detectors) {
      for (const Mode& mode : detector.modes) needs |= has_mismatch(truth, mode.model.system);
    }
  }
  return needs;
}

// Returns the union of the traits of the events in the scenarios that are simulated.
unsigned simulated_traits(const Point& point) {
  unsigned traits = 0;
  for (const int s : point.run.scenarios) {
    for (const Event& event : point.scenarios[s].events) traits |= event.type->traits;
  }
  return traits;
}

// Returns whether the filter at this index has the same gains in every run at this point, so that a
// table can hold them.
bool could_share_gains(const PointPlan& plan, int index) {
  const Filter& filter = plan.point.filters[index];
  return !plan.point.is_nonlinear() && filter.has(trait::is_linear) && !filter.form &&
         !plan.point.run.replays() && plan.covariances[index].is_complete() &&
         (simulated_traits(plan.point) & trait::drops_readings) == 0;
}

// Throws InputError if the filter or one of its detectors needs the entries of S. It is called when
// only the square root of S is accurate. Only the Kalman filter, and the detectors on the full NIS
// or on single channels, can do without those entries.
void require_no_use_of_S(const Point& point, const Filter& filter) {
  const auto refuse = [&](const ComponentSpec& user) {
    throw InputError(
        user.where,
        fmt::format(
            "{} needs the entries of S = H P H' + R, but several channels read a state whose "
            "variance is over 1e13 times theirs, so R is lost in rounding.",
            in_quotes(user.name)),
        "Make P0 at most 1e12 times R. The first reading then still has 1e12 times the weight of "
        "x0.");
  };
  if (filter.type->name != "kalman") refuse(filter);
  if (const Event* attack =
          attack_on_filter(point, static_cast<int>(&filter - point.filters.data())))
    refuse(*attack);
  for (const Detector& detector : point.detectors) {
    const bool reads_nis = index_of({"chi2", "chi2_cusum"}, detector.type->name) >= 0 &&
                           std::ssize(detector.hypothesis.channels) == point.m() &&
                           detector.by_channel.empty();
    if (&point.filters[detector.filter] == &filter && !reads_nis &&
        index_of({"gate", "any"}, detector.type->name) < 0)
      refuse(detector);
  }
}

// Returns the steps at which a nonlinear filter's P is expected to be invertible. Its P differs
// from run to run, so this follows the first steps of the model linearised at x0, and assumes that
// a P which has become invertible stays so.
StepRange invertible_steps(const Point& point, const Filter& filter) {
  StepRange range{1, point.run.horizon};
  for (const Model& model : filter.models()) {
    Matrix P = model.P0;
    int first = 1;
    for (; first <= std::min(point.n() + 1, range.last); ++first) {
      const System& system = model.system.at(first);
      P = sandwich(system.F, P) + system.Q;
      if (const Equations& e = system.equations; !e.input_noise.isZero(0))
        P += sandwich(e.f ? e.f->at(model.x0, e.u).by_input : e.B, e.input_noise);
      if (whitener(P, 1e-12) && (system.equations.sensor_root || whitener(system.R, 1e-12))) break;
    }
    range.first = std::max(range.first, first > point.n() + 1 ? range.last + 1 : first);
  }
  return range;
}

// Returns the square roots of a system's noise covariances. A root that depends on the state is 0
// here, and the kernel computes it. Its columns still count towards the normals that a step draws.
NoiseRoots noise_roots(const System& system) {
  const Equations& e = system.equations;
  return {e.process_root ? Matrix::Zero(system.states(), e.process_root->function->cols)
                         : without_zero_columns(covariance_root(system.Q)),
          e.sensor_root ? Matrix::Zero(system.channels(), system.channels())
                        : covariance_root(system.R)};
}

// Fills in each filter's covariances and the range of steps at which its P is invertible, and the
// gains of each `bank` detector.
void plan_covariances(PointPlan& plan) {
  const Point& point = plan.point;
  const StepRange all{1, point.run.horizon};
  if (point.is_nonlinear()) {
    plan.bank_gains.resize(point.detectors.size());
    plan.separations.resize(point.detectors.size());
    for (const Filter& filter : point.filters)
      plan.invertible.push_back(invertible_steps(point, filter));
    return;
  }
  for (const Filter& filter : point.filters) {
    StepRange& invertible = plan.invertible.emplace_back(all);
    for (const Model& model : filter.models()) {
      RiccatiProblem problem{filter, model.system, point.due_channels, model.P0, all};
      if (filter.has(trait::has_channels)) {
        problem.excluded = filter.hypothesis.channels;
        problem.excluded_from = static_cast<int>(filter.setting("onset"));
      }
      Covariances covariances(problem);
      if (covariances.needs_root_of_S()) require_no_use_of_S(point, filter);
      invertible = {std::max(invertible.first, covariances.invertible().first),
                    std::min(invertible.last, covariances.invertible().last)};
      if (plan.covariances.size() < plan.invertible.size())
        plan.covariances.push_back(std::move(covariances));
    }
  }
  for (const Detector& detector : point.detectors) {
    const bool is_tabulated = !detector.modes.empty() && could_share_gains(plan, detector.filter);
    plan.bank_gains.push_back(
        is_tabulated ? tabulate_bank(point, detector, plan.covariances[detector.filter])
                     : std::nullopt);
    plan.separations.push_back(
        tabulate_separation(point, detector, could_share_gains(plan, detector.filter)));
  }
}

// Enlarges the structure `s` so that it also covers one scenario of a point.
void cover_scenario(const PointPlan& plan, std::size_t index, Structure& s) {
  const Scenario& scenario = plan.point.scenarios[index];
  s.regimes = std::max(s.regimes, static_cast<int>(scenario.regimes.size()));
  s.carries_state |= plan.point.n() > 0 && needs_state(plan.point, scenario);
  for (const ByStep<NoiseRoots>& regime : plan.noise[index]) {
    s.varies |= regime.varies();
    for (const NoiseRoots& roots : regime.all())
      s.rank = std::max(s.rank, static_cast<int>(roots.process.cols()));
  }
  for (const ByStep<System>& regime : scenario.regimes) {
    for (const System& system : regime.all()) {
      for (int j = 0; j < system.channels(); ++j) {
        if ((system.R.row(j).array() != 0).count() > 1 || system.equations.sensor_root)
          s.needs_draw[j] = true;
      }
      s.has_input_noise |= !system.equations.input_noise.isZero(0);
    }
  }
  int coloured_noises = 0;
  for (const Event& event : scenario.events) {
    coloured_noises += int{event.has(trait::is_time_correlated)};
    if (event.has(trait::acts_on_inputs)) {
      for (const Matrix& variance : event.arrays.at("variance").all())
        s.draws_input_anomalies |= !variance.isZero(0);
    }
    if (!event.has(trait::is_heavy_tailed)) continue;
    for (const int j : event.hypothesis.channels) s.needs_draw[j] = true;
  }
  s.coloured_noises = std::max(s.coloured_noises, coloured_noises);
}

// Enlarges the structure `s` so that it also covers a point.
void cover_point(const PointPlan& plan, Structure& s) {
  const Point& point = plan.point;
  s.needs_draw.resize(point.m(), false);
  s.shares_gains.resize(point.filters.size(), true);
  s.forms.resize(point.filters.size());
  if (plan.index > 0 && s.is_nonlinear != point.is_nonlinear()) {
    throw InputError(point.filters.front().where,
                     fmt::format("the campaign is linear at some values of its parameters and not "
                                 "at others, such as {}.",
                                 describe(point.parameters)),
                     "Write f as expressions, or keep input_noise above 0, so that it is nonlinear "
                     "at all of them.");
  }
  s.is_nonlinear = point.is_nonlinear();
  s.event_traits |= simulated_traits(point);
  s.has_missing_readings |= point.due_channels.varies() || point.run.replays() ||
                            (s.event_traits & trait::drops_readings) != 0;
  for (int f = 0; f < std::ssize(point.filters); ++f) {
    if (!could_share_gains(plan, f)) s.shares_gains[f] = false;
    if (!s.forms[f] && !s.is_nonlinear) s.forms[f] = point.filters[f].form_in_use();
    s.varies |= point.filters[f].model.system.varies();
  }
  for (std::size_t d = 0; d < point.detectors.size(); ++d) {
    const Detector& detector = point.detectors[d];
    if (!detector.modes.empty() && !plan.bank_gains[d]) s.shares_gains[detector.filter] = false;
    if (plan.separations[d] && plan.separations[d]->gains.empty())
      s.shares_gains[detector.filter] = false;
  }
  for (std::size_t index = 0; index < point.scenarios.size(); ++index)
    cover_scenario(plan, index, s);
  cover_random_values(point, s);
}

}  // namespace

NoiseRoots Cell::noise(int regime, int k) const {
  const NoiseRoots& roots = plan->noise[scenario_index][regime].at(k);
  Matrix process = Matrix::Zero(point().n(), structure->rank);
  if (structure->draws_innovations) return {process, Matrix::Zero(point().m(), point().m())};
  process.leftCols(roots.process.cols()) = roots.process;
  return {process, roots.sensor};
}

Matrix Cell::initial_root() const {
  if (structure->draws_innovations) return Matrix::Zero(point().n(), point().n());
  return plan->initial_root;
}

std::uint64_t Cell::seed() const {
  // Multiples of this odd number lie far from each other, and from the seeds that users choose.
  constexpr std::uint64_t spacing = 0x9E3779B97F4A7C15;
  return run().seed +
         (point().has_priors() ? spacing * static_cast<std::uint64_t>(scenario_index) : 0);
}

double Cell::state_weight() const { return needs_state(point(), scenario()) ? 1 : 0; }

std::string Cell::name() const {
  const Parameters& parameters = point().parameters;
  return printable(scenario().name) + (parameters.empty() ? "" : " at " + describe(parameters));
}

Cell Cell::with(const std::function<void(Point&)>& change) const {
  const auto changed = std::make_shared<PointPlan>(*plan);
  change(changed->point);
  return {changed, structure, scenario_index};
}

Plan::Plan(Campaign campaign, Variant variant)
    : campaign_(std::move(campaign)), variant_(std::move(variant)) {
  std::size_t bytes = 0;
  bool is_exact = true, is_cheaper = false, can_superpose = true, stops_early = true;
  for (int index = 0; index < campaign_.points(); ++index) {
    auto plan = plan_point(index);
    cover_point(*plan, structure_);
    is_exact = is_exact && can_draw_innovations(*plan);
    is_cheaper = is_cheaper || (is_exact && saves_draws(*plan));
    can_superpose = can_superpose && can_superpose_events(*plan);
    stops_early = stops_early && plan->point.run.metrics.stops_early();
    runs_.push_back(plan->point.run);
    bytes += rough_bytes(*plan);
    if (index == 0 || bytes < point_cache_bytes) cached_points_.push_back(std::move(plan));
  }
  if (structure_.carries_state || !std::ranges::all_of(structure_.shares_gains, std::identity()))
    return;
  if (is_exact && is_cheaper) {
    structure_.draws_innovations = true;
    structure_.rank = 0;
    structure_.needs_draw.assign(structure_.needs_draw.size(), true);
  }
  // A metric that averages the errors needs all their entries at every step, so it would gain
  // little.
  structure_.superposes_events = can_superpose && (stops_early || structure_.draws_innovations) &&
                                 std::ranges::any_of(first_point().run.scenarios, [&](int s) {
                                   return !first_point().scenarios[s].events.empty();
                                 });
}

// Evaluates the point at this index, and computes its filters' covariances and the square roots of
// its noise covariances.
std::shared_ptr<const PointPlan> Plan::plan_point(int index) const {
  auto plan = std::make_shared<PointPlan>();
  plan->index = index;
  const Point& point = plan->point = campaign_.point(index, variant_.horizon);
  if (variant_.change) variant_.change(plan->point);
  try {
    plan_covariances(*plan);
  } catch (const InputError& error) {
    throw index == 0 ? error
                     : error.with_note(fmt::format("This is at {}.", describe(point.parameters)));
  }
  plan->initial_root = covariance_root(point.truth.P0);
  for (const Scenario& scenario : point.scenarios) {
    std::vector<ByStep<NoiseRoots>>& roots = plan->noise.emplace_back();
    for (const ByStep<System>& regime : scenario.regimes) {
      // A scenario's first regime has no model change, so it is the fault-free scenario's.
      if (roots.empty() && plan->noise.size() > 1) {
        roots.push_back(plan->noise[0][0]);
        continue;
      }
      roots.push_back(tabulate<NoiseRoots>(regime.step_cycle(),
                                           [&](int k) { return noise_roots(regime.at(k)); }));
    }
  }
  return plan;
}

Cell Plan::cell(int index) const {
  return cell(point_of(index), first_point().run.scenarios[index % scenarios()]);
}

Cell Plan::cell(int point, int scenario_index) const {
  return {point < std::ssize(cached_points_) ? cached_points_[point] : plan_point(point),
          &structure_, scenario_index};
}

}  // namespace klarm
