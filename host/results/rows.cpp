// The metrics of one cell.
#include <algorithm>
#include <span>

#include "host/results/results.hpp"
#include "host/theory/beta_bounds.hpp"

namespace klarm {
namespace {

class RowMaker {
 public:
  RowMaker(const Cell& cell, const Tally& tally)
      : cell_(cell),
        tally_(tally),
        run_(cell.run()),
        wanted_(run_.metrics),
        is_nominal_(cell.scenario().is_nominal()) {}

  std::vector<Row> make() && {
    const Point& point = cell_.point();
    int watch = 0;
    for (const Detector& detector : point.detectors) {
      const BetaBounds bounds =
          wanted_.beta && !is_nominal_ ? beta_bounds(cell_, detector) : BetaBounds{};
      for (std::size_t t = 0; t < detector.thresholds.size(); ++t, ++watch) {
        base_ = {point.parameters, cell_.scenario().name, point.filters[detector.filter].name,
                 detector.name, detector.thresholds[t]};
        base_.column = watch;
        add_false_alarms(tally_.watches[watch]);
        if (!is_nominal_) add_detections(tally_.watches[watch], bounds, t);
        add_decisions(detector, tally_.watches[watch]);
      }
    }
    for (int f = 0; f < std::ssize(point.filters); ++f) {
      base_ = {point.parameters, cell_.scenario().name, point.filters[f].name};
      base_.column = f;
      add_accuracy(f);
      add_gates(f);
    }
    return std::move(rows_);
  }

 private:
  Row& add(std::string metric, const std::optional<Estimate>& estimate, std::uint64_t runs,
           bool is_censored = false) {
    Row& row = rows_.emplace_back(base_);
    row.metric = std::move(metric), row.estimate = estimate, row.runs = runs;
    if (is_censored) row.flags.emplace_back(flag::censored);
    if (!estimate) row.flags.emplace_back(flag::too_few_runs);
    if (tally_.failed > 0) row.flags.emplace_back(flag::non_finite);
    return row;
  }

  Row& add_probability(std::string metric, const std::optional<Estimate>& estimate,
                       std::uint64_t runs, bool is_censored = false) {
    Row& row = add(std::move(metric), estimate, runs, is_censored);
    if (estimate && estimate->value == 0) row.flags.emplace_back(flag::no_events);
    return row;
  }

  [[nodiscard]] bool is_faulty_from_the_start() const {
    return std::ranges::any_of(cell_.scenario().events, [](const Event& event) {
      const Activity& a = event.activity;
      return event.is_fault && a.onset == 1 && a.geometric == 0 && a.spread <= 1;
    });
  }

  void add_false_alarms(const WatchTally& w) {
    if (wanted_.false_alarm) {
      Row& row = add_probability(
          "false_alarm", proportion(w.false_alarms, tally_.runs, run_.confidence), tally_.runs);
      if (is_faulty_from_the_start()) row.exact = 0;
    }
    if (wanted_.alpha && w.alpha.runs_with_steps > 0) {
      add_probability("alpha", share(w.alpha, run_.confidence), w.alpha.runs_with_steps);
    }
    if (wanted_.arl && is_nominal_) {
      const bool is_censored = w.false_alarms < tally_.runs;
      Row& row = add("arl", mean(w.run_length, 1, run_.confidence), tally_.runs, is_censored);
      if (is_censored && row.estimate) row.estimate->high.reset();
    }
  }

  void add_detections(const WatchTally& w, const BetaBounds& bounds, std::size_t threshold) {
    const std::uint64_t exposed = w.delay_capped.count;
    if (wanted_.miss)
      add_probability("miss", proportion(w.missed, exposed, run_.confidence), exposed,
                      w.cut_short > 0);
    if (wanted_.delay)
      add("delay", mean(w.delay, 1, run_.confidence), w.delay.count, w.delay.count < exposed);
    if (wanted_.delay_capped)
      add("delay_capped", mean(w.delay_capped, 1, run_.confidence), exposed);
    if (!wanted_.beta) return;
    Row& row = add_probability("beta", share(w.beta, run_.confidence), w.beta.runs_with_steps);
    row.no_bound_because = bounds.withheld_because;
    if (bounds.by_threshold.empty()) return;
    row.bound_kullback = bounds.by_threshold[threshold].kullback;
    row.bound_np = bounds.by_threshold[threshold].neyman_pearson;
  }

  // For the metrics that have parts: `identified` stands for every identified.MODE.
  [[nodiscard]] bool is_asked(const std::string& metric) const {
    return wanted_.asked.empty() || index_of(wanted_.asked, metric) >= 0;
  }

  void add_share_of(std::string metric, std::uint64_t events, std::uint64_t runs) {
    add_probability(std::move(metric), proportion(events, runs, run_.confidence), runs);
  }

  void add_decisions(const Detector& detector, const WatchTally& w) {
    const std::uint64_t runs = tally_.counted_runs;
    if (wanted_.hazard)
      add_share_of("hazard", w.hazards, is_nominal_ ? runs : w.delay_capped.count);
    if (wanted_.accept && detector.can_end) add_share_of("accept", w.accepts, runs);
    if (wanted_.stop && detector.can_end)
      add("stop", mean(w.stop, 1, run_.confidence), w.stop.count, w.stop.count < runs);
    for (std::size_t i = 0; wanted_.identified && i < detector.modes.size(); ++i) {
      const std::string metric = "identified." + detector.modes[i].name;
      if (is_asked("identified") || is_asked(metric)) add_share_of(metric, w.named[i], runs);
    }
  }

  void add_gates(int filter) {
    const std::vector<Gate>& gates = cell_.point().filters[filter].gates;
    const std::vector<GateSet> sets = gate_sets_of(cell_.point());
    for (std::size_t i = 0; i < sets.size(); ++i) {
      if (sets[i].filter != filter) continue;
      const GateTally& g = tally_.gates[i];
      const auto own = std::span(gates).subspan(sets[i].first, sets[i].count);
      const std::string part = own.size() < gates.size() ? "." + own[0].name : "";
      if (wanted_.rejected && is_asked("rejected" + part))
        add_probability("rejected" + part, share(g.rejected, run_.confidence),
                        g.rejected.runs_with_steps);
      const bool can_reset = std::ranges::count(own, never, &Gate::timeout) < std::ssize(own);
      if (wanted_.resets && is_asked("resets" + part) && (can_reset || !wanted_.asked.empty()))
        add_probability("resets" + part, mean_count(g.resets, run_.confidence), g.resets.count);
    }
  }

  void add_accuracy(int filter) {
    const std::uint64_t runs = tally_.counted_runs;
    int column = filter * wanted_.sums_per_filter();
    const auto add_mean = [&](std::string metric, int steps, bool is_root) {
      const auto estimate = mean(tally_.sums[column++], runs, steps, run_.confidence);
      add(std::move(metric), estimate && is_root ? square_root(*estimate) : estimate, runs);
    };
    const int steps = run_.horizon - run_.burn_in;
    if (wanted_.rmse) add_mean("rmse", steps, true);
    for (const int i : wanted_.rmse_sets)
      add_mean("rmse." + cell_.point().sets[i].name, steps, true);
    if (wanted_.nis) add_mean("nis", steps, false);
    const Stretch invertible = cell_.plan->invertible[filter];
    const int before = std::max(invertible.first - 1, run_.burn_in);
    if (wanted_.nees && invertible.last > before) add_mean("nees", invertible.last - before, false);
  }

  const Cell& cell_;
  const Tally& tally_;
  const RunSettings& run_;
  const Metrics& wanted_;
  bool is_nominal_;
  Row base_;
  std::vector<Row> rows_;
};

}  // namespace

std::vector<Row> make_rows(const Cell& cell, const Tally& tally) {
  return RowMaker(cell, tally).make();
}

}  // namespace klarm
