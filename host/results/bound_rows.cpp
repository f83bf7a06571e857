// This file adds lower bounds on the misses and delays of any detector to the rows of a scenario,
// or the reason why a row has none. A row is the estimate of one metric, here for one operating
// point (one detector at one threshold). A bound depends on the distribution of T, the step of that
// detector's first false alarm. The distribution comes from theory where possible, and otherwise
// from the runs of the nominal (fault-free) scenario. docs/methods/bounds.md derives the bounds.
#include "host/results/estimate.hpp"
#include "host/results/point_tallies.hpp"
#include "host/results/rare.hpp"
#include "host/theory/beta_bounds.hpp"
#include "host/theory/delay_bounds.hpp"
#include "host/theory/scope.hpp"

namespace klarm {
namespace {

// Returns P(T <= last | T >= first) and P(T >= first) from the exact distribution of T, which must
// outlive the result.
FalseAlarms by_theory(const RunLength& distribution) {
  return {[&distribution](std::int64_t first, std::int64_t last) {
            return distribution.alarm_within(first, last);
          },
          [&distribution](std::int64_t first) {
            return std::exp(distribution.log_survival(1, first - 1));
          }};
}

// Returns confidence limits on the false-alarm probabilities from the alarms of the nominal runs.
FalseAlarms by_counting(const CellTally& nominal, int operating_point) {
  const auto cumulative = std::make_shared<std::vector<std::uint64_t>>(
      nominal.tally.alarm_steps[operating_point].cumulative());
  const auto up_to = [cumulative](int bin) {
    return bin < 0 || cumulative->empty()
               ? 0
               : (*cumulative)[std::min<std::size_t>(bin, cumulative->size() - 1)];
  };
  const std::uint64_t runs = nominal.tally.runs_at(operating_point).runs;
  const double confidence = nominal.cell.run().confidence;
  // Many windows hold the same alarms, so each pair of counts gets its limit once.
  const auto limits = std::make_shared<std::map<std::pair<std::uint64_t, std::uint64_t>, double>>();
  // If a bin of the histogram is wider than a step, all of its alarms count as inside the window.
  const auto within = [=](std::int64_t first, std::int64_t last) {
    const std::uint64_t before = up_to(bin_of(static_cast<int>(first)) - 1);
    const std::uint64_t inside = up_to(bin_of(static_cast<int>(last))) - before;
    const auto [limit, is_new] = limits->try_emplace({before, inside});
    if (is_new) limit->second = upper_limit(inside, runs - before, confidence);
    return limit->second;
  };
  return {within, [=](std::int64_t first) { return first > 1 ? 1 - within(1, first - 1) : 1; }};
}

// Returns confidence limits on the false-alarm probabilities from a subset simulation, or nothing
// if its estimate is unreliable. The simulation gives F(k) = P(T <= k) only at the horizon N and at
// N / 2. If it estimates an average run length, the rate of alarms between those two steps extends
// F beyond N.
std::optional<FalseAlarms> by_subset_simulation(const CellTally& subset_simulation,
                                                int level_index) {
  const RunSettings& run = subset_simulation.cell.run();
  const auto high = [&](const RealMoments& moments) {
    const auto estimate = group_mean(moments, subset_simulation.tally, run.confidence);
    return estimate ? estimate->high : std::nullopt;
  };
  const LevelTally& at_level = subset_simulation.tally.levels[level_index];
  // These are the upper confidence limits of F(N), F(N / 2) and F(N) - F(N / 2).
  const auto whole = high(at_level.by_horizon);
  const auto early = high(at_level.by_half_horizon);
  const auto late = high(at_level.second_half);
  if (!whole || subset_rows(subset_simulation)[level_index].has(flag::unreliable))
    return std::nullopt;
  const double hazard = subset_simulation.pass_kind == PassKind::rare_arl && late
                            ? *late / (1 - *whole) / (run.horizon / 2.0)
                            : 1;
  // This returns an upper limit on F(k).
  const auto max_cdf = [=, N = run.horizon](std::int64_t k) {
    if (2 * k <= N) return k < 1 ? 0 : early.value_or(*whole);
    return std::min(1.0, *whole + hazard * static_cast<double>(std::max<std::int64_t>(k - N, 0)));
  };
  return FalseAlarms{[max_cdf](std::int64_t first, std::int64_t last) {
                       return std::min(1.0, max_cdf(last) / (1 - max_cdf(first - 1)));
                     },
                     [max_cdf](std::int64_t first) { return 1 - max_cdf(first - 1); }};
}

// A builder of the bounds in one scenario. It caches the bounds that several rows share. The
// private functions that return a string give the reason why there is no bound, or an empty string.
// The constructor's arguments are those of add_bounds().
class BoundMaker {
 public:
  BoundMaker(const PointTallies& point_tallies, const CellTally& cell_tally, ExactValues& exact,
             ExactValues& nominal, const std::vector<Row>& nominal_rows)
      : point_tallies_(point_tallies),
        cell_tally_(cell_tally),
        point_(cell_tally.cell.point()),
        exact_(exact),
        nominal_(nominal),
        nominal_rows_(nominal_rows) {}

  // Adds the bounds to a detector's row, if its metric has any.
  void add_to(Row& row) {
    const OperatingPoint& operating_point = operating_points_[row.column];
    if (cell_tally_.cell.scenario().is_nominal()) {
      if (row.metric == "stop") add_nominal_stop(row, operating_point);
    } else if (row.metric == "beta") {
      const auto [entry, is_new] = betas_.try_emplace(operating_point.detector);
      if (is_new)
        entry->second = beta_bounds(cell_tally_.cell, point_.detectors[operating_point.detector],
                                    nominal_, exact_);
      row.no_bound_because = entry->second.withheld_because;
      if (!entry->second.by_threshold.empty())
        set_bound(row, entry->second.by_threshold[operating_point.threshold]);
    } else if (index_of({"miss", "delay", "delay_capped", "stop"}, row.metric) >= 0) {
      std::string why = why_no_bound(cell_tally_.cell, operating_point);
      if (why.empty()) {
        if (!bounds_) bounds_.emplace(cell_tally_.cell);
        why =
            row.metric == "stop" ? add_stop(row, operating_point) : add_delay(row, operating_point);
      }
      if (!why.empty()) row.no_bound_because = why;
    }
  }

 private:
  // Copies a bound, if there is one, into the row.
  static std::string set_bound(Row& row, const std::optional<Bound>& bound) {
    if (!bound) return "the divergence cannot be computed for so many steps";
    row.bound_kullback = bound->kullback;
    row.bound_np = bound->neyman_pearson;
    return {};
  }

  // Returns why DelayBounds does not apply to this detector under the faults of `cell`.
  [[nodiscard]] std::string why_no_bound(const Cell& cell,
                                         const OperatingPoint& operating_point) const {
    if (std::string why = why_no_test_on_readings(point_, operating_point.detector); !why.empty())
      return why;
    return cell_tally_.tally.runs_at(operating_point.index).failed > 0 ||
                   cell_tally_.tally.failed > 0
               ? "some runs turned non-finite"
               : why_no_divergences(cell);
  }

  [[nodiscard]] double level(const OperatingPoint& operating_point) const {
    return point_.detectors[operating_point.detector].levels[operating_point.threshold];
  }

  // Returns the false-alarm probabilities from the best source that has them: theory, the nominal
  // scenario's rows, or a pass that measured only a false-alarm rate. If false alarms are rare,
  // such a pass is sharper than the rows, and so it comes before them.
  std::optional<FalseAlarms> false_alarms(const OperatingPoint& operating_point) {
    if (const auto& distribution =
            nominal_.run_length(operating_point.detector, level(operating_point)))
      return by_theory(*distribution);
    const CellTally* nominal_tally = point_tallies_.of(0);
    if (nominal_tally == nullptr || point_.run.is_rare) {
      if (auto alarms = by_rate_pass(operating_point)) return alarms;
    }
    if (nominal_tally == nullptr || nominal_tally->tally.alarm_steps.empty()) return std::nullopt;
    return by_counting(*nominal_tally, operating_point.index);
  }

  // Returns the false-alarm probabilities from a pass that measured only a false-alarm rate.
  [[nodiscard]] std::optional<FalseAlarms> by_rate_pass(
      const OperatingPoint& operating_point) const {
    for (const CellTally& rate_pass : point_tallies_.all) {
      if (!rate_of(rate_pass.pass_kind)) continue;
      const auto position =
          static_cast<int>(std::ranges::find(rate_pass.operating_points, operating_point.index) -
                           rate_pass.operating_points.begin());
      if (position == std::ssize(rate_pass.operating_points)) continue;
      if (is_subset_pass(rate_pass.pass_kind)) return by_subset_simulation(rate_pass, position);
      if (!rate_pass.tally.alarm_steps.empty()) return by_counting(rate_pass, position);
    }
    return std::nullopt;
  }

  // Returns the average run length from the nominal rows, unless it is missing or censored.
  std::optional<double> arl(const OperatingPoint& operating_point) {
    for (const Row& row : nominal_rows_) {
      if (row.metric == "arl" && row.column == operating_point.index && row.estimate &&
          !row.has(flag::censored))
        return row.exact.value_or(row.estimate->value);
    }
    return std::nullopt;
  }

  // Adds the bounds to a row of miss, delay or delay_capped. A row of delay also gets the
  // asymptote, which is the first-order approximation of the delay as false alarms become rare.
  std::string add_delay(Row& row, const OperatingPoint& operating_point) {
    DelayBounds& bounds = bounds_.value();
    const std::uint64_t alarms_before_onset =
        cell_tally_.tally.operating_points[operating_point.index][Metric::false_alarm].events();
    const std::uint64_t runs = cell_tally_.tally.runs;
    const bool has_geometric_onset = bounds.onset().geometric > 0;
    if (row.metric == "delay" && has_geometric_onset) {
      row.asymptote = bounds.asymptote_by_prior(static_cast<double>(alarms_before_onset) /
                                                static_cast<double>(runs));
    } else if (const auto nominal_arl =
                   row.metric == "delay" ? arl(operating_point) : std::nullopt) {
      row.asymptote = bounds.asymptote_by_arl(*nominal_arl);
    }
    if (row.metric == "delay" && row.has(flag::censored))
      return "the mean leaves out the runs that never alarmed; see delay_capped";
    std::optional<FalseAlarms> alarms =
        has_geometric_onset ? FalseAlarms{} : false_alarms(operating_point);
    if (!alarms)
      return "it rests on false alarms that neither theory nor the nominal scenario gives";
    if (bounds.onset().is_drawn_at_start())
      alarms->before_onset = upper_limit(alarms_before_onset, runs, point_.run.confidence);
    if (row.metric == "miss") return set_bound(row, bounds.miss(*alarms));
    const auto [entry, is_new] = delays_.try_emplace(operating_point.index);
    if (is_new) entry->second = bounds.delay_capped(*alarms, !point_tallies_.is_for_curves);
    return set_bound(row, entry->second);
  }

  // Returns the upper limits of a sequential test's probabilities of a false alarm and of a miss.
  // Returns nothing unless the test decided in every run, with the fault and without.
  [[nodiscard]] std::optional<std::pair<double, double>> error_limits(
      const CellTally& faulty, const OperatingPoint& operating_point) const {
    const CellTally* nominal_tally = point_tallies_.of(0);
    if (nominal_tally == nullptr) return std::nullopt;
    const AlarmTally& nominal_alarms = nominal_tally->tally.operating_points[operating_point.index];
    const AlarmTally& faulty_alarms = faulty.tally.operating_points[operating_point.index];
    if (nominal_alarms[Metric::stop].runs() < nominal_tally->tally.runs ||
        faulty_alarms[Metric::stop].runs() < faulty.tally.runs)
      return std::nullopt;
    return std::pair(upper_limit(nominal_alarms[Metric::false_alarm].events(),
                                 nominal_tally->tally.runs, point_.run.confidence),
                     upper_limit(faulty_alarms[Metric::accept].events(), faulty.tally.runs,
                                 point_.run.confidence));
  }

  // Adds the bounds on the mean step of a sequential test's decision under the fault.
  std::string add_stop(Row& row, const OperatingPoint& operating_point) {
    if (bounds_.value().onset().is_drawn_at_start()) return "the onset is random";
    const auto limits = error_limits(cell_tally_, operating_point);
    if (!limits) return "it needs a decision in every run, with the fault and without";
    return set_bound(row, bounds_->stop(limits->first, limits->second));
  }

  // Adds the bound on the mean step of a sequential test's decision in the nominal scenario. Each
  // faulty scenario gives a bound, and the row gets the highest.
  void add_nominal_stop(Row& row, const OperatingPoint& operating_point) const {
    for (const CellTally& faulty : point_tallies_.all) {
      if (faulty.pass_kind != PassKind::rows || faulty.cell.scenario().is_nominal() ||
          !why_no_bound(faulty.cell, operating_point).empty() || !has_fixed_events(faulty.cell))
        continue;
      const auto limits = error_limits(faulty, operating_point);
      const auto bound = limits
                             ? DelayBounds(faulty.cell).nominal_stop(limits->first, limits->second)
                             : std::nullopt;
      if (bound) row.bound_kullback = std::max(*bound, row.bound_kullback.value_or(0));
    }
    if (row.bound_kullback) return;
    row.no_bound_because =
        "without a fault it needs independent samples, a fault from step 1 and a decision in "
        "every run";
  }

  const PointTallies& point_tallies_;
  const CellTally& cell_tally_;
  const Point& point_;
  ExactValues& exact_;
  ExactValues& nominal_;
  const std::vector<Row>& nominal_rows_;
  std::vector<OperatingPoint> operating_points_ = operating_points_of(point_);
  std::optional<DelayBounds> bounds_;
  std::map<int, BetaBounds> betas_;             // by detector
  std::map<int, std::optional<Bound>> delays_;  // by operating point
};

}  // namespace

void add_bounds(const PointTallies& point_tallies, const CellTally& cell_tally, ExactValues& exact,
                ExactValues& nominal, const std::vector<Row>& nominal_rows,
                std::vector<Row>& rows) {
  BoundMaker maker(point_tallies, cell_tally, exact, nominal, nominal_rows);
  for (Row& row : rows) {
    if (row.detector) maker.add_to(row);
  }
}

}  // namespace klarm
