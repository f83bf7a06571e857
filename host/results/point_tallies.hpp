// This file turns everything that was simulated at one point (a combination of the parameters) into
// tables of results. A tally holds exact sums over runs, and an operating point is one detector at
// one threshold.
#pragma once

#include "host/plan/pass_kinds.hpp"
#include "host/results/results.hpp"
#include "host/theory/cramer_rao.hpp"
#include "host/theory/exact.hpp"

namespace klarm {

// The tally of one pass over one cell. A pass is one simulation of the runs for one purpose, and a
// cell is one scenario at one point.
struct CellTally {
  PassKind pass_kind;
  Cell cell;
  Tally tally = {};
  // A pass that measures only a false-alarm rate has its own numbering of the thresholds that it
  // tests. This gives the point's operating point for each of them. For a rare track loss, it gives
  // the filter.
  std::vector<int> operating_points = {};
};

// The tallies of all passes at one point.
struct PointTallies {
  Cell nominal;  // the fault-free cell with the final thresholds, even if it is not simulated
  std::vector<CellTally> all = {};
  bool is_single = false;  // whether the runs were in single precision
  // For each calibrated member of an `any` detector, the same runs with that member's threshold
  // raised by its standard error.
  std::map<int, std::vector<CellTally>> raised = {};
  std::vector<int> scenarios = {};  // the scenarios that get rows
  bool is_whole_point = false;      // false if a search simulates some of the point's scenarios
  // The posterior Cramer-Rao bound is computed when a row first needs it, on this many threads, and
  // is given up if `stop` is set. Copies of this object share the bound.
  int threads = 1;
  const std::atomic<bool>* stop = nullptr;
  std::shared_ptr<std::optional<CramerRaoBound>> cramer_rao =
      std::make_shared<std::optional<CramerRaoBound>>();
  // The report's curves have many thresholds, so their delays get only Kullback's bound.
  bool is_for_curves = false;

  // Returns a scenario's tally from the `rows` pass, or null if that pass did not simulate it.
  [[nodiscard]] const CellTally* of(int scenario) const;
};

// Returns the rows of all scenarios with their estimates, but without exact values or bounds.
std::vector<Row> estimated_rows(const PointTallies& point_tallies);
// Returns the complete tables: rows with exact values and bounds, differences, series and warnings.
Tables tabulate(const PointTallies& point_tallies);

// The functions below are the stages of tabulate().

// Returns a row that names the scenario, filter, detector and threshold of an operating point, but
// has no metric yet. The row of a perturbed threshold (a calibrated one +- its standard error) has
// no `threshold`.
Row blank_row(const Cell& cell, const OperatingPoint& operating_point);
// Returns the rows of a plain Monte Carlo tally, including those at the perturbed thresholds.
std::vector<Row> plain_rows(const Cell& cell, const Tally& tally);
// Returns a row for each threshold that a subset simulation tests. Adds a warning to `warnings`, if
// it is given, for each threshold whose row is flagged as unreliable.
std::vector<Row> subset_rows(const CellTally& subset_simulation, Warnings* warnings = nullptr);
// Replaces the rows of a miss, a hazard or a track loss, which `plain` has estimated, by those of
// its subset simulation. Adds a warning to `warnings`, if it is given, if the row is flagged as
// unreliable.
void replace_by_subset_rows(const CellTally& subset_simulation, const CellTally& plain,
                            std::vector<Row>& rows, Warnings* warnings);
// Appends the rows of integrity_risk, if the campaign wants them, to the final rows of all
// scenarios of a point. It then removes the hazards, unless the campaign wants those too.
void add_integrity_risks(const Point& point, std::vector<Row>& rows);
// Returns each scenario's weight in the integrity risk. The nominal one has the probability that
// the faults leave.
std::vector<double> scenario_priors(const Point& point);
// Adds an independent error to a row's estimate, and keeps its interval within the metric's range.
void widen(Row& row, double error, double confidence);
// Widens each interval by the rows at the threshold +- one standard error, then removes those rows.
void add_threshold_errors(const Point& point, std::vector<Row>& rows);

// Adds exact values to one scenario's rows. Flags an estimate that is far from its exact value, and
// warns of it.
void add_exact_values(const Cell& cell, ExactValues& exact, std::vector<Row>& rows,
                      Warnings& warnings);
// Adds lower bounds on the misses and delays, or the reason why there are none, to the rows of
// `cell_tally`'s scenario. `exact` has that scenario's exact values, and `nominal` and
// `nominal_rows` are the exact values and the rows of the nominal scenario.
void add_bounds(const PointTallies& point_tallies, const CellTally& cell_tally, ExactValues& exact,
                ExactValues& nominal, const std::vector<Row>& nominal_rows, std::vector<Row>& rows);
// Adds the posterior Cramer-Rao bound, or the reason why there is none, to the rows and series of
// rmse in the nominal scenario of a nonlinear campaign.
void add_cramer_rao_bounds(const PointTallies& point_tallies, Tables& tables);
// Returns the difference in each metric for each pair of operating points that share a calibration
// target, given one scenario's rows.
std::vector<Difference> differences_of(const CellTally& cell_tally, const std::vector<Row>& rows);

// Returns the curves of a `series` pass. `rows_pass` is the same scenario's tally from the `rows`
// pass.
std::vector<SeriesRow> series_of(const CellTally& series, const CellTally& rows_pass,
                                 ExactValues& exact);

}  // namespace klarm
