// The bounds that stand beside the rows, at what theory or the nominal runs say of false alarms.
#include "host/results/findings.hpp"
#include "host/results/rare.hpp"
#include "host/theory/beta_bounds.hpp"
#include "host/theory/delay_bounds.hpp"

namespace klarm {
namespace {

double upper_limit(std::uint64_t events, std::uint64_t runs, double confidence) {
  const auto estimate = proportion(events, runs, confidence);
  return estimate ? estimate->high.value() : 1;
}

FalseAlarms by_theory(const RunLength& law) {
  return {[&law](std::int64_t first, std::int64_t last) { return law.alarm_within(first, last); },
          [&law](std::int64_t first) { return std::exp(law.log_survival(1, first - 1)); }};
}

FalseAlarms by_counting(const Finding& nominal, int watch) {
  const auto so_far =
      std::make_shared<std::vector<std::uint64_t>>(nominal.tally.alarm_steps[watch].cumulative());
  const auto up_to = [so_far](int bin) {
    return bin < 0 || so_far->empty() ? 0
                                      : (*so_far)[std::min<std::size_t>(bin, so_far->size() - 1)];
  };
  const std::uint64_t runs = nominal.tally.runs;
  const double confidence = nominal.cell.run().confidence;
  // Where a bin is wider than a step, all its alarms count as inside the window.
  const auto within = [=](std::int64_t first, std::int64_t last) {
    const std::uint64_t before = up_to(bin_of(static_cast<int>(first)) - 1);
    return upper_limit(up_to(bin_of(static_cast<int>(last))) - before, runs - before, confidence);
  };
  return {within, [=](std::int64_t first) { return first > 1 ? 1 - within(1, first - 1) : 1; }};
}

// A climb knows F(k) = P(T <= k) at its horizon and at half of it, and for an ARL the later hazard.
std::optional<FalseAlarms> by_climbing(const Finding& climb, int level) {
  const RunSettings& run = climb.cell.run();
  const auto high = [&](const RealMoments& moments) {
    const auto estimate = group_mean(moments, climb.tally, run.confidence);
    return estimate ? estimate->high : std::nullopt;
  };
  const LevelTally& own = climb.tally.levels[level];
  const auto whole = high(own.whole), early = high(own.early), late = high(own.late);
  if (!whole || climb_rows(climb)[level].has(flag::unreliable)) return std::nullopt;
  const double hazard =
      climb.use == Use::rare_arl && late ? *late / (1 - *whole) / (run.horizon / 2.0) : 1;
  const auto by = [=, N = run.horizon](std::int64_t k) {
    if (2 * k <= N) return k < 1 ? 0 : early.value_or(*whole);
    return std::min(1.0, *whole + hazard * static_cast<double>(std::max<std::int64_t>(k - N, 0)));
  };
  return FalseAlarms{[by](std::int64_t first, std::int64_t last) {
                       return std::min(1.0, by(last) / (1 - by(first - 1)));
                     },
                     [by](std::int64_t first) { return 1 - by(first - 1); }};
}

class BoundMaker {
 public:
  BoundMaker(const Findings& findings, const Finding& own, Exact& nominal,
             const std::vector<Row>& nominal_rows)
      : findings_(findings),
        own_(own),
        point_(own.cell.point()),
        nominal_(nominal),
        nominal_rows_(nominal_rows) {}

  void add_to(Row& row) {
    const Watch& watch = watches_[row.column];
    if (own_.cell.scenario().is_nominal()) {
      if (row.metric == "stop") add_nominal_stop(row, watch);
    } else if (row.metric == "beta") {
      const auto [entry, is_new] = betas_.try_emplace(watch.detector);
      if (is_new) entry->second = beta_bounds(own_.cell, point_.detectors[watch.detector]);
      row.no_bound_because = entry->second.withheld_because;
      if (!entry->second.by_threshold.empty())
        set(row, entry->second.by_threshold[watch.threshold]);
    } else if (index_of({"miss", "delay", "delay_capped", "stop"}, row.metric) >= 0) {
      const char* why = obstacle(own_.cell, watch);
      if (why == nullptr && !bounds_) bounds_.emplace(own_.cell);
      if (why == nullptr) why = row.metric == "stop" ? add_stop(row, watch) : add_delay(row, watch);
      if (why != nullptr) row.no_bound_because = why;
    }
  }

 private:
  static const char* set(Row& row, const std::optional<Bound>& bound) {
    if (!bound) return "the divergence cannot be followed for so many steps";
    row.bound_kullback = bound->kullback, row.bound_np = bound->neyman_pearson;
    return nullptr;
  }

  [[nodiscard]] const char* obstacle(const Cell& cell, const Watch& watch) const {
    for (int d = 0; d <= watch.detector; ++d) {
      if (point_.rests_on(watch.detector, d) &&
          point_.filters[point_.detectors[d].filter].has(trait::is_told))
        return "the oracle is told more than the readings show";
    }
    return own_.tally.failed > 0 ? "some runs turned non-finite" : Evidence::obstacle(cell);
  }

  [[nodiscard]] double level(const Watch& watch) const {
    return point_.detectors[watch.detector].levels[watch.threshold];
  }

  std::optional<FalseAlarms> false_alarms(const Watch& watch) {
    if (const auto& law = nominal_.run_length(watch.detector, level(watch))) return by_theory(*law);
    if (const Finding* plain = findings_.of(0)) return by_counting(*plain, watch.index);
    for (const Finding& apart : findings_.all) {
      const auto place =
          static_cast<int>(std::ranges::find(apart.watches, watch.index) - apart.watches.begin());
      if (place == std::ssize(apart.watches)) continue;
      if (is_climb(apart.use)) return by_climbing(apart, place);
      if (!apart.tally.alarm_steps.empty()) return by_counting(apart, place);
    }
    return std::nullopt;
  }

  std::optional<double> arl(const Watch& watch) {
    for (const Row& row : nominal_rows_) {
      if (row.metric == "arl" && row.column == watch.index && row.estimate &&
          !row.has(flag::censored))
        return row.exact.value_or(row.estimate->value);
    }
    return std::nullopt;
  }

  const char* add_delay(Row& row, const Watch& watch) {
    DelayBounds& bounds = bounds_.value();
    const std::uint64_t early = own_.tally.watches[watch.index].false_alarms,
                        runs = own_.tally.runs;
    const bool has_prior = bounds.onset().geometric > 0;
    if (row.metric == "delay" && has_prior) {
      row.asymptote =
          bounds.asymptote_by_prior(static_cast<double>(early) / static_cast<double>(runs));
    } else if (const auto gamma = row.metric == "delay" ? arl(watch) : std::nullopt) {
      row.asymptote = bounds.asymptote_by_arl(*gamma);
    }
    if (row.metric == "delay" && row.has(flag::censored))
      return "the mean leaves out the runs that never alarmed; see delay_capped";
    std::optional<FalseAlarms> alarms = has_prior ? FalseAlarms{} : false_alarms(watch);
    if (!alarms)
      return "it rests on false alarms that neither theory nor the nominal scenario gives";
    if (bounds.onset().is_drawn_at_start())
      alarms->before_onset = upper_limit(early, runs, point_.run.confidence);
    if (row.metric == "miss") return set(row, bounds.miss(*alarms));
    const auto [entry, is_new] = delays_.try_emplace(watch.index);
    if (is_new) entry->second = bounds.delay_capped(*alarms);
    return set(row, entry->second);
  }

  // The upper limits of a test's two errors, if it decided in every run with and without the fault.
  [[nodiscard]] std::optional<std::pair<double, double>> errors(const Finding& faulty,
                                                                const Watch& watch) const {
    const Finding* plain = findings_.of(0);
    if (plain == nullptr) return std::nullopt;
    const WatchTally &without = plain->tally.watches[watch.index],
                     &with = faulty.tally.watches[watch.index];
    if (without.stop.count < plain->tally.runs || with.stop.count < faulty.tally.runs)
      return std::nullopt;
    return std::pair(upper_limit(without.false_alarms, plain->tally.runs, point_.run.confidence),
                     upper_limit(with.accepts, faulty.tally.runs, point_.run.confidence));
  }

  const char* add_stop(Row& row, const Watch& watch) {
    if (bounds_.value().onset().is_drawn_at_start()) return "the onset is random";
    const auto limits = errors(own_, watch);
    if (!limits) return "it needs a decision in every run, with the fault and without";
    return set(row, bounds_->stop(limits->first, limits->second));
  }

  // Each fault gives one, and the highest stands.
  void add_nominal_stop(Row& row, const Watch& watch) const {
    for (const Finding& faulty : findings_.all) {
      if (faulty.use != Use::rows || faulty.cell.scenario().is_nominal() ||
          obstacle(faulty.cell, watch) != nullptr || !Script::is_fixed(faulty.cell))
        continue;
      const auto limits = errors(faulty, watch);
      const auto bound = limits
                             ? DelayBounds(faulty.cell).nominal_stop(limits->first, limits->second)
                             : std::nullopt;
      if (bound) row.bound_kullback = std::max(*bound, row.bound_kullback.value_or(0));
    }
    if (!row.bound_kullback)
      row.no_bound_because =
          "without a fault it needs independent samples, a fault from step 1 and a decision in "
          "every run";
  }

  const Findings& findings_;
  const Finding& own_;
  const Point& point_;
  Exact& nominal_;
  const std::vector<Row>& nominal_rows_;
  std::vector<Watch> watches_ = watches_of(point_);
  std::optional<DelayBounds> bounds_;
  std::map<int, BetaBounds> betas_;             // by detector
  std::map<int, std::optional<Bound>> delays_;  // by watch
};

}  // namespace

void add_bounds(const Findings& findings, const Finding& own, Exact& nominal,
                const std::vector<Row>& nominal_rows, std::vector<Row>& rows) {
  BoundMaker maker(findings, own, nominal, nominal_rows);
  for (Row& row : rows) {
    if (row.detector) maker.add_to(row);
  }
}

}  // namespace klarm
