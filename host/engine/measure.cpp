// This file lists the cells from which a point's results are estimated, after its thresholds are
// calibrated, and keeps their tallies. measure_rounds.cpp simulates their runs. A point is one
// combination of the campaign's parameters, a cell is one scenario at one point, and a pass
// simulates runs for one purpose, such as the metrics or the series.
//
// "Plain runs" are ordinary Monte Carlo, as opposed to subset simulation. docs/glossary.md defines
// the other terms.
#include "host/engine/measure.hpp"

#include <fmt/format.h>

#include "host/campaign/recorded_log.hpp"
#include "host/engine/calibration/point_calibration.hpp"
#include "host/engine/rare/outcome_plan.hpp"
#include "host/engine/rare/subset_plan.hpp"
#include "host/plan/series_layout.hpp"
#include "host/results/member_errors.hpp"

namespace klarm {
namespace {

// Returns the number of runs that a kind of pass takes when the campaign asks for `runs`.
std::uint64_t runs_of(PassKind pass_kind, std::uint64_t runs) {
  if (runs == 0 || pass_kind == PassKind::series)
    return std::min<std::uint64_t>(runs, max_series_runs);
  return is_subset_pass(pass_kind) ? subset_runs(runs) : runs;
}

// Returns whether a cell's rows can depend on the threshold of the detector `member`. A detector of
// the type `any` combines other detectors, its members, and divides each one's statistic by that
// member's threshold.
bool depends_on_member(const CellTally& cell_tally, int member) {
  if (!is_subset_pass(cell_tally.pass_kind)) return true;
  const std::optional<SampledOutcome>& outcome = cell_tally.cell.run().sampled_outcome;
  if (outcome && outcome->metric == Metric::lost) return false;
  const int sampled_detector = cell_tally.cell.run().sampled_detector;
  return sampled_detector != member && cell_tally.cell.point().depends_on(sampled_detector, member);
}

// Returns whether the fault-free scenario has plain runs. With method = "rare", it has them only if
// more than its false alarms is wanted, and if its runs do not wait for a rare alarm.
bool has_plain_nominal_runs(const Point& point) {
  const RunSettings& run = point.run;
  if (!run.is_rare) return true;
  if (run.until_alarm && run.horizon > limits::stored_draws) return false;
  const auto needs_plain_runs = [](const std::string& name) {
    const MetricSpec& spec = spec_of(name);
    return spec.metric == Metric::integrity_risk ||
           (spec.is_reported(true) && index_of({"false_alarm", "arl", "detectable"}, name) < 0);
  };
  if (!run.series.empty() || std::ranges::any_of(run.metrics.asked, needs_plain_runs)) return true;
  return run.metrics.asked.empty() &&
         (run.alert || run.lost ||
          std::ranges::any_of(point.detectors, [](const Detector& detector) {
            return detector.separation.has_value();
          }));
}

// Returns the scenarios that a point's own measurement covers. With `solve` or `worst`, the search
// simulates the faults.
std::vector<int> measured_scenarios(const RunSettings& run) {
  std::vector<int> scenarios = run.scenarios;
  if (!run.searched_parameters().empty())
    std::erase_if(scenarios, [](int scenario) { return scenario > 0; });
  return scenarios;
}

// Returns the columns of each subset simulation of an outcome. A column is a filter for a track
// loss, and otherwise an operating point. A calibrated threshold is followed by the two that lie
// one standard error below and above it.
std::vector<std::vector<int>> outcome_columns(const Point& point, Metric metric,
                                              const Selection& selection) {
  std::vector<std::vector<int>> columns;
  if (metric == Metric::lost) {
    for (int f = 0; f < std::ssize(point.filters); ++f) {
      if (selection.filter.value_or(f) == f) columns.push_back({f});
    }
    return columns;
  }
  for (const OperatingPoint& one : operating_points_of(point)) {
    const Detector& detector = point.detectors[one.detector];
    if (one.threshold >= std::ssize(detector.thresholds) ||
        selection.operating_point.value_or(one.index) != one.index ||
        selection.filter.value_or(one.filter) != one.filter)
      continue;
    const int lower = one.index - one.threshold + detector.perturbed_threshold(one.threshold);
    columns.push_back(detector.goal ? std::vector{one.index, lower, lower + 1}
                                    : std::vector{one.index});
  }
  return columns;
}

// Returns the threshold of an operating point, on the scale on which the kernel compares.
double level_of(const Point& point, int operating_point) {
  const OperatingPoint one = operating_points_of(point).at(operating_point);
  return point.detectors[one.detector].levels[one.threshold];
}

// Returns the text that tells a cell's entries in the campaign state from those of the point's
// other rare outcomes.
std::string outcome_key(const Cell& cell, int column) {
  return fmt::format("/{}/{}", spec_of(cell.run().sampled_outcome.value().metric).name, column);
}

// The plan of a subset simulation as the campaign state stores it: the horizon, the level schedule
// (the intermediate levels through which the simulation rises), and for each of the detector's own
// levels (its thresholds on the kernel's scale) whether plain runs estimate it instead. This order
// is part of stored format 1, and must not change.
using StoredSubsetPlan = std::tuple<int, LevelSchedule, std::vector<bool>>;

// Plans the subset simulation of the detector `index`. For an ARL, a pilot finds the levels at
// which alarms are frequent enough for plain runs.
StoredSubsetPlan plan_subset_pass(Session& session, CompiledPlan& compiled, const Cell& cell,
                                  FalseAlarmMeasure rate, int index) {
  const Detector& detector = cell.point().detectors[index];
  const SubsetPlan plan = plan_subset_simulation(session, compiled, cell, rate, index,
                                                 {std::ranges::max(detector.levels)});
  std::vector<bool> is_plain(detector.levels.size());
  const Tally pilot = rate == FalseAlarmMeasure::arl
                          ? subset_pilot(session, compiled, plan, detector.levels)
                          : Tally();
  for (int i = 0, count = static_cast<int>(detector.thresholds.size());
       rate == FalseAlarmMeasure::arl && i < std::ssize(is_plain); ++i) {
    // The levels list the `count` thresholds, and then two perturbed thresholds for each, which are
    // that threshold minus and plus its standard error. All three must use the same method.
    const int threshold = i < count ? i : (i - count) / 2;
    is_plain[i] = pilot.levels[threshold].by_horizon.sum.value() * group_runs >
                  min_plain_probability * static_cast<double>(pilot.runs);
  }
  return {plan.cell.run().horizon, plan.level_schedule, is_plain};
}

}  // namespace

Measurement::Measurement(Session& session, int index, const Thresholds& thresholds)
    : Measurement(session, session.compiled_plans(), index, thresholds,
                  {measured_scenarios(session.plan().first_point().run)}) {}

Measurement::Measurement(Session& session, CompiledPlans& compiled_plans, int index,
                         const Thresholds& thresholds, Selection selection)
    : point(index),
      point_tallies{compiled_plans.cell(PassKind::rows, point),
                    {},
                    session.precision() == Precision::float32},
      compiled_plans_(&compiled_plans),
      selection_(std::move(selection)) {
  point_tallies.scenarios = selection_.scenarios;
  point_tallies.is_whole_point = !compiled_plans.is_sweep() && run().searched_parameters().empty();
  const auto calibrated = [&](const Cell& cell) {
    return thresholds.found.empty() ? cell : cell.with([&](Point& p) { thresholds.apply(p); });
  };
  point_tallies.nominal = calibrated(point_tallies.nominal);
  // The points of a sweep are tabulated side by side, so they share the threads.
  point_tallies.threads =
      std::max(1, session.options().threads / session.plan().campaign().points());
  point_tallies.stop = session.options().stop;
  for (const PassKind pass_kind : {PassKind::rows, PassKind::series}) {
    if (pass_kind == PassKind::series && run().series.empty()) continue;
    const Cell pass_cell = pass_kind == PassKind::rows
                               ? point_tallies.nominal
                               : calibrated(compiled_plans.cell(pass_kind, point));
    for (const int scenario : selection_.scenarios) {
      if (scenario == 0 && !has_plain_nominal_runs(point_tallies.nominal.point())) continue;
      const Cell cell = pass_cell.with_scenario(scenario);
      point_tallies.all.push_back(
          {pass_kind, compiled_plans.is_sweep() ? cut_for_metrics(cell) : cell});
    }
  }
  for (const FalseAlarmMeasure rate :
       {FalseAlarmMeasure::false_alarm, FalseAlarmMeasure::alpha, FalseAlarmMeasure::arl}) {
    if (std::ranges::count(selection_.scenarios, 0) > 0) add_rate(session, thresholds, rate);
  }
  add_outcomes(session, thresholds);
  level_schedules_.resize(point_tallies.all.size());
  // The cells are repeated for each calibrated member of an `any` detector, with that member's
  // threshold raised by its standard error. member_errors.hpp explains why.
  for (const int member : calibrated_members(point_tallies.nominal.point())) {
    const double error = member_threshold_error(point_tallies.nominal.point().detectors[member]);
    for (CellTally& cell_tally : point_tallies.raised[member] = point_tallies.all)
      cell_tally.cell =
          cell_tally.cell.with([&](Point& p) { p.detectors[member].first_level += error; });
  }
}

// Adds the cells that estimate one false-alarm rate outside the `rows` pass. They are needed with
// method = "rare", and to report the rate that a calibrated detector achieves where the `rows` pass
// does not estimate it. With method = "rare", each level is estimated by subset simulation, or by
// plain runs if its alarms are frequent.
void Measurement::add_rate(Session& session, const Thresholds& thresholds, FalseAlarmMeasure rate) {
  const Point& nominal_point = point_tallies.nominal.point();
  // These passes simulate the noise, so their rates would not be those of a recorded log.
  if (nominal_point.log) return;
  const bool is_in_rows = run().metrics.has(metric_of(rate));
  // A detector that is calibrated to this rate needs a separate pass if the rate is wanted and the
  // `rows` pass does not give it. The rate is wanted if the campaign reports the nominal scenario,
  // and either lists no metrics or lists this one.
  const bool needs_own_pass =
      run().scenarios.front() == 0 &&
      (run().metrics.asked.empty() ? !is_in_rows || run().is_rare : is_in_rows && run().is_rare);
  std::map<int, std::vector<double>> plain_levels;
  std::vector<int> plain_operating_points;
  for (int d = 0; d < std::ssize(nominal_point.detectors); ++d) {
    const Detector& detector = nominal_point.detectors[d];
    if (!has_subset_rows(run(), rate) &&
        !(needs_own_pass && detector.goal && detector.goal->rate == rate))
      continue;
    std::vector<bool> is_plain(detector.levels.size(), true);
    if (run().is_rare && rate != FalseAlarmMeasure::alpha) {
      const PassKind pass_kind = rare_pass(rate);
      const Cell cell =
          compiled_plans().cell(pass_kind, point).with([&](Point& p) { thresholds.apply(p); });
      int horizon = 0;
      const auto level_schedule = std::make_shared<LevelSchedule>();
      const auto plan = [&] {
        return plan_subset_pass(session, compiled_plans()[pass_kind], cell, rate, d);
      };
      std::tie(horizon, *level_schedule, is_plain) =
          compiled_plans().is_sweep() ? plan()
                                      : session.campaign_state().find_or_compute(
                                            entry::subset_simulation(point, pass_kind, d), plan);
      if (is_plain.size() != detector.levels.size()) throw DamagedState();
      CellTally cell_tally{pass_kind, cell.with([&](Point& p) {
                             p.run.sampled_detector = d;
                             p.run.horizon = horizon;
                           })};
      for (int i = 0; i < std::ssize(is_plain); ++i) {
        if (is_plain[i]) continue;
        cell_tally.operating_points.push_back(nominal_point.first_operating_point(d) + i);
        level_schedule->levels.push_back(detector.levels[i]);
      }
      if (!cell_tally.operating_points.empty()) {
        level_schedules_.resize(point_tallies.all.size());
        point_tallies.all.push_back(std::move(cell_tally));
        level_schedules_.push_back(level_schedule);
      }
    }
    for (int i = 0; i < std::ssize(is_plain); ++i) {
      if (!is_plain[i]) continue;
      plain_levels[d].push_back(detector.levels[i]);
      plain_operating_points.push_back(nominal_point.first_operating_point(d) + i);
    }
  }
  if (plain_operating_points.empty()) return;
  const Cell cell =
      with_levels(compiled_plans().cell(plain_pass(rate), point), thresholds, plain_levels)
          .with([&](Point& p) {
            // The bounds on the delay need the histogram of the run lengths. Asking for `delay`
            // makes the pass keep that histogram, although its scenario has no fault.
            p.run.metrics.set(Metric::delay, rate == FalseAlarmMeasure::arl);
          });
  point_tallies.all.push_back({plain_pass(rate), cell, {}, plain_operating_points});
}

// Each miss, hazard and track loss has a subset simulation of its own, for each threshold or
// filter, unless a pilot finds it common. The plain runs of the `rows` pass estimate it in either
// case.
void Measurement::add_outcomes(Session& session, const Thresholds& thresholds) {
  const Point& nominal_point = point_tallies.nominal.point();
  std::vector<CellTally> wanted;
  for (const int scenario : selection_.scenarios) {
    if (point_tallies.of(scenario) == nullptr) continue;
    for (const Metric metric : sampled_outcomes(run(), scenario)) {
      const Cell cell =
          compiled_plans().cell(PassKind::rare_outcome, point, scenario).with([&](Point& p) {
            thresholds.apply(p);
          });
      for (std::vector<int>& columns : outcome_columns(nominal_point, metric, selection_)) {
        const Cell sampled = outcome_cell(cell, metric, columns.front());
        if (can_store_draws(sampled))
          wanted.push_back({PassKind::rare_outcome, sampled, {}, std::move(columns)});
      }
    }
  }
  if (wanted.empty()) return;

  // The plans are saved one by one, because a campaign that resumes may want other metrics.
  const auto key_of = [&](const CellTally& one) {
    return entry::subset_simulation(point, PassKind::rare_outcome, one.cell.scenario_index) +
           outcome_key(one.cell, one.operating_points.front());
  };
  CampaignState unsaved;
  CampaignState& state = compiled_plans().is_sweep() ? unsaved : session.campaign_state();
  std::vector<Cell> unplanned;
  for (const CellTally& one : wanted) {
    if (!state.entries.contains(key_of(one))) unplanned.push_back(one.cell);
  }
  const std::vector<OutcomePlan> plans =
      plan_outcomes(session, compiled_plans()[PassKind::rare_outcome], unplanned);
  auto next_plan = plans.begin();
  for (CellTally& one : wanted) {
    const OutcomePlan plan = state.find_or_compute(key_of(one), [&] { return *next_plan++; });
    if (plan.is_common) continue;
    const SampledOutcome unscaled = one.cell.run().sampled_outcome.value();
    if (plan.outcome.metric != unscaled.metric || plan.outcome.filter != unscaled.filter)
      throw DamagedState();
    one.cell = one.cell.with([&](Point& p) { p.run.sampled_outcome = plan.outcome; });
    const auto level_schedule = std::make_shared<LevelSchedule>(plan.level_schedule);
    level_schedule->levels.clear();
    for (const int column : one.operating_points) {
      level_schedule->levels.push_back(
          plan.outcome.metric == Metric::lost ? 0 : level_of(nominal_point, column));
    }
    level_schedule->levels.push_back(LevelSchedule::last_subset_level);
    level_schedules_.resize(point_tallies.all.size());
    level_schedules_.push_back(level_schedule);
    point_tallies.all.push_back(std::move(one));
  }
}

double Measurement::planned_runs() const {
  double total = 0;
  for (const PassKind pass_kind : measured_passes) {
    for (const Task& task : tasks(pass_kind, run().runs))
      total += static_cast<double>(task.runs.count);
  }
  return total;
}

std::vector<Task> Measurement::tasks(PassKind pass_kind, std::uint64_t count, Shard shard) const {
  std::vector<Task> result;
  for (std::size_t i = 0; i < point_tallies.all.size(); ++i) {
    if (point_tallies.all[i].pass_kind != pass_kind) continue;
    const Cell& cell = point_tallies.all[i].cell;
    std::string key =
        entry::runs(point, pass_kind,
                    is_subset_pass(pass_kind) && rate_of(pass_kind) ? cell.run().sampled_detector
                                                                    : cell.scenario_index);
    std::uint64_t all_runs = runs_of(pass_kind, run().runs);
    if (has_identical_runs(cell.point(), cell.scenario()))
      all_runs = std::min<std::uint64_t>(all_runs, block_runs);
    if (pass_kind == PassKind::rare_outcome) {
      key += outcome_key(cell, point_tallies.all[i].operating_points.front());
      // An outcome that its pilot did not reach gets only an upper limit, for which few runs are
      // enough.
      if (level_schedules_[i]->top < 0) all_runs = subset_runs(1);
    }
    const Runs part = shard.part_of({selection_.first_run, all_runs}, grain_of(cell.run()), key);
    const auto saved_as = [&](const std::string& name) {
      return compiled_plans().is_sweep() ? std::string() : name;
    };
    // This returns how many runs of `part` this shard has done when the campaign is at `total`
    // runs.
    const auto shard_runs = [&](std::uint64_t total) {
      if (total == run().runs) return part.count;
      return std::min(part.count, shard.count == 1 ? runs_of(pass_kind, total)
                                                   : total / shard.count / block_runs * block_runs);
    };
    const auto cut = [&](const Cell& whole) {
      return pass_kind == PassKind::rows ? cut_for_metrics(whole) : whole;
    };
    const Task task{cut(cell),
                    {part.first, shard_runs(count)},
                    level_schedules_[i],
                    saved_as(key),
                    shard_runs(runs)};
    result.push_back(task);
    for (const auto& [member, raised] : point_tallies.raised) {
      if (!depends_on_member(point_tallies.all[i], member)) continue;
      result.push_back({cut(raised[i].cell), task.runs, task.level_schedule,
                        saved_as(entry::raised(key, member)), task.reported_runs});
    }
  }
  return result;
}

void Measurement::store_tallies(PassKind pass_kind, std::vector<Tally>::iterator& tallies) {
  for (std::size_t i = 0; i < point_tallies.all.size(); ++i) {
    CellTally& cell_tally = point_tallies.all[i];
    if (cell_tally.pass_kind != pass_kind) continue;
    cell_tally.tally = std::move(*tallies++);
    for (auto& [member, raised] : point_tallies.raised)
      raised[i].tally =
          depends_on_member(cell_tally, member) ? std::move(*tallies++) : cell_tally.tally;
  }
}

Tables Measurement::tables() const {
  // A subset simulation needs two groups of runs for a standard error. Any other pass needs one
  // run, even a non-finite one.
  const auto has_too_few_runs = [](const CellTally& cell_tally) {
    return cell_tally.tally.runs +
               (is_subset_pass(cell_tally.pass_kind) ? 0 : cell_tally.tally.failed) <
           (is_subset_pass(cell_tally.pass_kind) ? 2 * group_runs : 1);
  };
  if (std::ranges::none_of(point_tallies.all, has_too_few_runs)) return tabulate(point_tallies);
  PointTallies without_series = point_tallies;
  std::erase_if(without_series.all, [](const CellTally& cell_tally) {
    return cell_tally.pass_kind == PassKind::series;
  });
  return std::ranges::none_of(without_series.all, has_too_few_runs) ? tabulate(without_series)
                                                                    : Tables();
}

// A standard error is trusted only from 100 runs on, and only if it is at most a tenth of the
// estimate. For a probability, that takes about 100 events.
bool Measurement::meets_relative_error() const {
  const std::map<std::string, double>& max_errors = run().relative_errors;
  return !max_errors.empty() &&
         std::ranges::all_of(estimated_rows(point_tallies), [&](const Row& row) {
           auto max_error = max_errors.find(row.metric);
           if (max_error == max_errors.end() && row.metric.starts_with("identified."))
             max_error = max_errors.find("identified");
           if (max_error == max_errors.end() || row.exact == 0.0) return true;
           return row.estimate && row.runs >= 100 &&
                  row.sampling_error <= std::min(max_error->second, 0.1) * row.estimate->value;
         });
}

}  // namespace klarm
