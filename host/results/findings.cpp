#include "host/results/findings.hpp"

#include <fmt/format.h>

#include "host/results/meanings.hpp"
#include "host/results/member_errors.hpp"

namespace klarm {
namespace {

std::vector<Row> scenario_rows(const Findings& findings, int scenario, Names* doubts) {
  const Finding* own = findings.of(scenario);
  std::vector<Row> rows = own != nullptr ? plain_rows(own->cell, own->tally) : std::vector<Row>();
  const std::vector<Watch> watches = watches_of(findings.nominal.point());
  for (const Finding& apart : findings.all) {
    if (scenario != 0 || !rate_of(apart.use)) continue;
    for (Row& row :
         is_climb(apart.use) ? climb_rows(apart, doubts) : plain_rows(apart.cell, apart.tally)) {
      Row& named =
          rows.emplace_back(blank_row(findings.nominal, watches[apart.watches[row.column]]));
      named.metric = row.metric, named.estimate = row.estimate;
      named.runs = row.runs, named.flags = row.flags;
    }
  }
  std::ranges::stable_sort(rows, {},
                           [](const Row& row) { return std::pair(!row.detector, row.column); });
  fold_sidelines(findings.nominal.point(), rows);
  return rows;
}

RaisedRows raised_rows(const Findings& findings, int scenario) {
  RaisedRows rows;
  for (const auto& [member, all] : findings.raised)
    rows[member] = scenario_rows({findings.nominal, all}, scenario, nullptr);
  return rows;
}

// Returns the curves of the finding at this index, with the errors that an `any` inherits.
std::vector<SeriesRow> curves_of(const Findings& findings, std::size_t index, Exact& exact) {
  const auto curves_among = [&](const std::vector<Finding>& all) {
    const auto of_rows = findings.of(all[index].cell.scenario_index) - findings.all.data();
    return series_of(all[index], all[of_rows], exact);
  };
  std::vector<SeriesRow> curves = curves_among(findings.all);
  std::map<int, std::vector<SeriesRow>> raised;
  for (const auto& [member, all] : findings.raised) raised[member] = curves_among(all);
  for (std::size_t i = 0; i < curves.size() && !raised.empty(); ++i) {
    std::vector<Row> one = {curves[i]};
    RaisedRows others;
    for (const auto& [member, own] : raised) others[member] = {own.at(i)};
    add_member_errors(findings.nominal.point(), one, others);
    curves[i].estimate = one[0].estimate;
  }
  return curves;
}

std::string failure_warning(const Finding& finding) {
  const Tally& tally = finding.tally;
  if (is_climb(finding.use)) {
    return fmt::format("In the scenario {}, {} of rare-event sampling turned non-finite.",
                       finding.cell.name(), counted(tally.failed, "move"));
  }
  return fmt::format(
      "In the scenario {}, {} turned non-finite and {} left out of its rows. The first is run {}; "
      "klarm trace --run {} replays it in double.",
      finding.cell.name(), counted(tally.failed, "run"), tally.failed == 1 ? "is" : "are",
      tally.first_failed + 1, tally.first_failed + 1);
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
  move_to_end(other.rows, rows), move_to_end(other.differences, differences);
  move_to_end(other.series, series), move_to_end(other.warnings, warnings);
}

std::set<std::size_t> Results::swept() const {
  const Node* declared = campaign.find("parameters");
  const auto is_derived = [&](const std::string& name) {
    const Node* node = declared != nullptr ? declared->find(name) : nullptr;
    return node != nullptr && !node->is(Node::Kind::table) && node->as_list().size() == 1;
  };
  std::set<std::size_t> places;
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < row.parameters.size(); ++i) {
      if (row.parameters[i] != rows[0].parameters[i]) places.insert(i);
    }
  }
  std::erase_if(places, [&](std::size_t i) { return is_derived(rows[0].parameters[i].first); });
  return places;
}

const Finding* Findings::of(int scenario) const {
  const auto found = std::ranges::find_if(all, [&](const Finding& one) {
    return one.use == Use::rows && one.cell.scenario_index == scenario;
  });
  return found == all.end() ? nullptr : &*found;
}

Row blank_row(const Cell& cell, const Watch& watch) {
  const Point& point = cell.point();
  const Detector& detector = point.detectors[watch.detector];
  Row row{point.parameters, cell.scenario().name, point.filters[watch.filter].name, detector.name};
  row.column = watch.index;
  const int t = watch.threshold;
  if (t >= std::ssize(detector.thresholds)) return row;
  row.threshold = detector.thresholds[t];
  if (!detector.goal) return row;
  const auto at = [&](int side) {
    return detector.threshold_at(detector.levels[detector.sideline(t) + side]);
  };
  row.threshold_stderr = (at(1) - at(0)) / 2;
  row.target_metric = name_of(detector.goal->rate), row.target = detector.goal->targets[t];
  return row;
}

void widen(Row& row, double error, double confidence) {
  const Meaning& meaning = meaning_of(row.metric);
  row.estimate =
      widened(row.estimate.value(), error, meaning.scale == Meaning::Scale::steps ? 1 : 0,
              meaning.is_probability() ? 1 : INFINITY, confidence);
}

void fold_sidelines(const Point& point, std::vector<Row>& rows) {
  std::map<std::pair<int, std::string>, double> values;
  for (const Row& row : rows) {
    if (row.detector && row.estimate) values[{row.column, row.metric}] = row.estimate->value;
  }
  std::erase_if(rows, [](const Row& row) { return row.detector && !row.threshold; });
  const std::vector<Watch> watches = watches_of(point);
  for (Row& row : rows) {
    if (!row.estimate) continue;
    row.bare_error = row.estimate->standard_error;
    if (!row.target) continue;
    const Watch& watch = watches[row.column];
    const int first =
        watch.index - watch.threshold + point.detectors[watch.detector].sideline(watch.threshold);
    const auto below = values.find({first, row.metric}),
               above = values.find({first + 1, row.metric});
    const bool has_below = below != values.end(), has_above = above != values.end();
    row.swing = ((has_above ? above->second : row.estimate->value) -
                 (has_below ? below->second : row.estimate->value)) /
                (has_below && has_above ? 2 : 1);
    widen(row, row.swing, point.run.confidence);
  }
}

std::vector<Row> estimated_rows(const Findings& findings) {
  std::vector<Row> all;
  for (const int scenario : findings.nominal.run().scenarios) {
    std::vector<Row> rows = scenario_rows(findings, scenario, nullptr);
    move_to_end(rows, all);
  }
  return all;
}

Tables tabulate(const Findings& findings) {
  Tables tables;
  Exact nominal(findings.nominal);
  std::vector<Row> nominal_rows;
  const RaisedRows nominal_raised = raised_rows(findings, 0);
  for (const int scenario : findings.nominal.run().scenarios) {
    const Cell cell = findings.nominal.beside(scenario);
    Exact faulty(cell);
    Exact& exact = scenario == 0 ? nominal : faulty;
    std::vector<Row> rows = scenario_rows(findings, scenario, &tables.warnings);
    add_exact_values(cell, exact, rows, tables.warnings);
    if (scenario == 0) nominal_rows = rows;
    add_member_errors(cell.point(), rows, raised_rows(findings, scenario), nominal_rows,
                      nominal_raised);
    if (const Finding* own = findings.of(scenario)) {
      add_bounds(findings, *own, nominal, nominal_rows, rows);
      tables.append({{}, differences_of(*own, rows), {}, {}}, 0);
      for (std::size_t i = 0; i < findings.all.size(); ++i) {
        if (findings.all[i].use == Use::series && findings.all[i].cell.scenario_index == scenario)
          tables.append({{}, {}, curves_of(findings, i, exact), {}}, 0);
      }
    }
    move_to_end(rows, tables.rows);
  }
  for (const Finding& finding : findings.all) {
    if (finding.tally.failed > 0 && finding.use != Use::series)
      tables.warnings.push_back(failure_warning(finding) +
                                (findings.is_single ? " Try --precision double." : ""));
  }
  return tables;
}

}  // namespace klarm
