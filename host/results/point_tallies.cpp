// This file assembles the tables of one point (a combination of the parameters) from the tallies of
// its passes. A tally holds sums over runs, and a pass is one simulation of the runs for one
// purpose. An operating point is one detector at one threshold. Scenario 0 is the nominal one, with
// no fault.
#include "host/results/point_tallies.hpp"

#include <fmt/format.h>

#include "host/campaign/metric_table.hpp"
#include "host/results/breakdowns.hpp"
#include "host/results/invalid_draws.hpp"
#include "host/results/log_rows.hpp"
#include "host/results/member_errors.hpp"

namespace klarm {
namespace {

// Returns one scenario's rows, with the errors of calibrated thresholds included. The nominal
// scenario also gets the rows of the passes that measure only a false-alarm rate.
std::vector<Row> scenario_rows(const PointTallies& point_tallies, int scenario,
                               Warnings* warnings) {
  const CellTally* measured = point_tallies.of(scenario);
  std::vector<Row> rows =
      measured != nullptr ? plain_rows(measured->cell, measured->tally) : std::vector<Row>();
  const std::vector<OperatingPoint> operating_points =
      operating_points_of(point_tallies.nominal.point());
  for (const CellTally& rate_pass : point_tallies.all) {
    if (rate_pass.pass_kind == PassKind::rare_outcome &&
        rate_pass.cell.scenario_index == scenario && measured != nullptr)
      replace_by_subset_rows(rate_pass, *measured, rows, warnings);
    if (scenario != 0 || !rate_of(rate_pass.pass_kind)) continue;
    for (Row& row : is_subset_pass(rate_pass.pass_kind)
                        ? subset_rows(rate_pass, warnings)
                        : plain_rows(rate_pass.cell, rate_pass.tally)) {
      const int column = rate_pass.operating_points[row.column];
      // With method = "rare", this row takes the place of the one from the plain runs.
      const auto plain = std::ranges::find_if(rows, [&](const Row& other) {
        return other.detector && other.column == column && other.metric == row.metric;
      });
      Row& named =
          plain != rows.end()
              ? *plain
              : rows.emplace_back(blank_row(point_tallies.nominal, operating_points[column]));
      named.is_sampled_rarely = is_subset_pass(rate_pass.pass_kind);
      named.metric = row.metric;
      named.estimate = row.estimate;
      named.runs = row.runs;
      named.flags = row.flags;
    }
  }
  std::ranges::stable_sort(rows, {},
                           [](const Row& row) { return std::pair(!row.detector, row.column); });
  remove_intervals_of_fixed_rows(point_tallies.nominal.with_scenario(scenario), rows);
  add_threshold_errors(point_tallies.nominal.point(), rows);
  return rows;
}

// Returns a scenario's rows with the threshold of each calibrated member raised in turn by its
// standard error. A member is a detector that an `any` detector combines with others.
RaisedRows raised_rows(const PointTallies& point_tallies, int scenario) {
  RaisedRows rows;
  for (const auto& [member, all] : point_tallies.raised)
    rows[member] = scenario_rows({point_tallies.nominal, all}, scenario, nullptr);
  return rows;
}

// Returns the curves of the `series` tally at this index, with the errors that an `any` detector
// inherits from its members.
std::vector<SeriesRow> curves_of(const PointTallies& point_tallies, std::size_t index,
                                 ExactValues& exact) {
  const auto curves_among = [&](const std::vector<CellTally>& all) {
    const auto rows_pass =
        point_tallies.of(all[index].cell.scenario_index) - point_tallies.all.data();
    return series_of(all[index], all[rows_pass], exact);
  };
  std::vector<SeriesRow> curves = curves_among(point_tallies.all);
  std::map<int, std::vector<SeriesRow>> raised;
  for (const auto& [member, all] : point_tallies.raised) raised[member] = curves_among(all);
  for (std::size_t i = 0; i < curves.size() && !raised.empty(); ++i) {
    std::vector<Row> one = {curves[i]};
    RaisedRows others;
    for (const auto& [member, measured] : raised) others[member] = {measured.at(i)};
    add_member_errors(point_tallies.nominal.point(), one, others);
    curves[i].estimate = one[0].estimate;
  }
  return curves;
}

// Returns the warning for a tally in which some runs turned non-finite.
std::string failure_warning(const CellTally& cell_tally) {
  const Tally& tally = cell_tally.tally;
  if (is_subset_pass(cell_tally.pass_kind)) {
    return fmt::format("In the scenario {}, {} of rare-event sampling turned non-finite.",
                       cell_tally.cell.name(), counted(tally.failed, "move"));
  }
  return fmt::format(
      "In the scenario {}, {} turned non-finite and {} left out of its rows. The first is run {}; "
      "klarm trace --run {} replays it in double.{}{}",
      cell_tally.cell.name(), counted(tally.failed, "run"), tally.failed == 1 ? "is" : "are",
      tally.first_failed + 1, tally.first_failed + 1, hint_on_nees(cell_tally.cell),
      hint_on_random_values(cell_tally.cell, tally.first_failed));
}

template <class T>
void move_to_end(std::vector<T>& from, std::vector<T>& to) {
  std::ranges::move(from, std::back_inserter(to));
}

}  // namespace

void Tables::append(Tables other, int point) {
  for (Row& row : other.rows) row.point = point;
  for (Row& row : other.differences) row.point = point;
  for (Row& row : other.series) row.point = point;
  move_to_end(other.rows, rows);
  move_to_end(other.differences, differences);
  move_to_end(other.series, series);
  move_to_end(other.warnings, warnings);
}

// Returns the indices of the parameters that differ among the rows, except those that the campaign
// derives from other parameters.
std::set<std::size_t> Results::swept() const {
  const Node* declared = campaign.find("parameters");
  const auto is_derived = [&](const std::string& name) {
    const Node* node = declared != nullptr ? declared->find(name) : nullptr;
    return node != nullptr && !node->is(Node::Kind::table) && node->as_list().size() == 1;
  };
  std::set<std::size_t> indices;
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < row.parameters.size(); ++i) {
      // A NaN differs from itself, so a parameter that `worst` searches is always included.
      if (row.parameters[i] != rows[0].parameters[i]) indices.insert(i);
    }
  }
  std::erase_if(indices, [&](std::size_t i) { return is_derived(rows[0].parameters[i].first); });
  return indices;
}

const CellTally* PointTallies::of(int scenario) const {
  const auto found = std::ranges::find_if(all, [&](const CellTally& one) {
    return one.pass_kind == PassKind::rows && one.cell.scenario_index == scenario;
  });
  return found == all.end() ? nullptr : &*found;
}

// Returns the row of an operating point, with no metric yet. A calibrated threshold also has two
// perturbed ones, one standard error below and above it, whose rows get no `threshold`.
Row blank_row(const Cell& cell, const OperatingPoint& operating_point) {
  const Point& point = cell.point();
  const Detector& detector = point.detectors[operating_point.detector];
  Row row{point.parameters, cell.scenario().name, point.filters[operating_point.filter].name,
          detector.name};
  row.column = operating_point.index;
  const int t = operating_point.threshold;
  if (t >= std::ssize(detector.thresholds)) return row;
  row.threshold = detector.thresholds[t];
  if (!detector.goal) return row;
  const auto perturbed = [&](int side) {
    return detector.threshold_at(detector.levels[detector.perturbed_threshold(t) + side]);
  };
  row.threshold_stderr = (perturbed(1) - perturbed(0)) / 2;
  row.target_metric = name_of(detector.goal->rate);
  row.target = detector.goal->targets[t];
  return row;
}

void widen(Row& row, double error, double confidence) {
  const MetricSpec& meaning = spec_of(row.metric);
  row.estimate =
      widened(row.estimate.value(), error, meaning.scale == MetricSpec::Scale::steps ? 1 : 0,
              meaning.is_probability() ? 1 : INFINITY, confidence);
}

// Widens each interval by the change in its estimate when the calibrated threshold moves by one
// standard error. Removes the rows of the perturbed thresholds, which give that change.
void add_threshold_errors(const Point& point, std::vector<Row>& rows) {
  std::map<std::pair<int, std::string>, double> values;
  for (const Row& row : rows) {
    if (row.detector && row.estimate) values[{row.column, row.metric}] = row.estimate->value;
  }
  std::erase_if(rows, [](const Row& row) { return row.detector && !row.threshold; });
  const std::vector<OperatingPoint> operating_points = operating_points_of(point);
  for (Row& row : rows) {
    if (!row.estimate) continue;
    row.sampling_error = row.estimate->standard_error;
    if (!row.target) continue;
    const OperatingPoint& operating_point = operating_points[row.column];
    const int first =
        operating_point.index - operating_point.threshold +
        point.detectors[operating_point.detector].perturbed_threshold(operating_point.threshold);
    const auto below = values.find({first, row.metric});
    const auto above = values.find({first + 1, row.metric});
    const bool has_below = below != values.end();
    const bool has_above = above != values.end();
    row.threshold_effect = ((has_above ? above->second : row.estimate->value) -
                            (has_below ? below->second : row.estimate->value)) /
                           (has_below && has_above ? 2 : 1);
    widen(row, row.threshold_effect, point.run.confidence);
  }
}

std::vector<Row> estimated_rows(const PointTallies& point_tallies) {
  std::vector<Row> all;
  for (const int scenario : point_tallies.scenarios) {
    std::vector<Row> rows = scenario_rows(point_tallies, scenario, nullptr);
    move_to_end(rows, all);
  }
  if (point_tallies.is_whole_point) add_integrity_risks(point_tallies.nominal.point(), all);
  return all;
}

// Returns the point's complete tables: rows with exact values and bounds, paired differences,
// series and warnings.
Tables tabulate(const PointTallies& point_tallies) {
  Tables tables;
  ExactValues nominal(point_tallies.nominal);
  std::vector<Row> nominal_rows;
  const RaisedRows nominal_raised = raised_rows(point_tallies, 0);
  for (const int scenario : point_tallies.scenarios) {
    const Cell cell = point_tallies.nominal.with_scenario(scenario);
    ExactValues faulty(cell);
    ExactValues& exact = scenario == 0 ? nominal : faulty;
    std::vector<Row> rows = scenario_rows(point_tallies, scenario, &tables.warnings);
    add_exact_values(cell, exact, rows, tables.warnings);
    if (scenario == 0) nominal_rows = rows;
    add_member_errors(cell.point(), rows, raised_rows(point_tallies, scenario), nominal_rows,
                      nominal_raised);
    if (const CellTally* measured = point_tallies.of(scenario)) {
      add_bounds(point_tallies, *measured, exact, nominal, nominal_rows, rows);
      tables.append({{}, differences_of(*measured, rows), {}, {}}, 0);
      for (std::size_t i = 0; i < point_tallies.all.size(); ++i) {
        if (point_tallies.all[i].pass_kind == PassKind::series &&
            point_tallies.all[i].cell.scenario_index == scenario)
          tables.append({{}, {}, curves_of(point_tallies, i, exact), {}}, 0);
      }
    }
    move_to_end(rows, tables.rows);
  }
  if (point_tallies.is_whole_point) add_integrity_risks(point_tallies.nominal.point(), tables.rows);
  add_cramer_rao_bounds(point_tallies, tables);
  finish_log_tables(point_tallies, tables);
  for (const CellTally& cell_tally : point_tallies.all) {
    if (cell_tally.tally.failed > 0 && cell_tally.pass_kind != PassKind::series)
      tables.warnings.push_back({WarningCode::non_finite,
                                 failure_warning(cell_tally) +
                                     (point_tallies.is_single ? " Try --precision double." : "")});
    if (cell_tally.pass_kind != PassKind::series)
      warn_of_breakdowns(cell_tally, point_tallies.is_single, tables.warnings);
  }
  return tables;
}

}  // namespace klarm
