#include "host/engine/measure.hpp"

#include "host/engine/calibrate.hpp"
#include "host/engine/rare.hpp"
#include "host/plan/series_layout.hpp"

namespace klarm {
namespace {

std::uint64_t runs_of(Use use, std::uint64_t runs) {
  if (runs == 0 || use == Use::series) return std::min<std::uint64_t>(runs, most_series_runs);
  return is_climb(use) ? climbing_runs(runs) : runs;
}

bool is_reported(const Metrics& metrics, Rate rate) {
  return rate == Rate::alpha ? metrics.alpha
         : rate == Rate::arl ? metrics.arl
                             : metrics.false_alarm;
}

// The counts at which relative_error is tested do not depend on the runs' outcomes.
std::uint64_t next_count(std::uint64_t runs) {
  const std::uint64_t blocks = runs / block_runs;
  return (blocks < 8 ? std::max<std::uint64_t>(1, 2 * blocks) : blocks + blocks / 4) * block_runs;
}

void extend(Session& session, const std::vector<Measurement*>& some, std::uint64_t count) {
  const auto runs_for = [&](const Measurement* m) { return std::min(count, m->run().runs); };
  for (const Use use : measured_uses) {
    std::vector<Task> tasks;
    for (const Measurement* m : some)
      std::ranges::move(m->tasks(use, runs_for(m)), std::back_inserter(tasks));
    if (tasks.empty()) continue;
    std::vector<Tally> tallies = session.tally(session.benches()[use], tasks);
    auto next = tallies.begin();
    for (Measurement* m : some) m->take(use, runs_for(m), next);
  }
  for (Measurement* m : some) m->runs = runs_for(m);
}

}  // namespace

Measurement::Measurement(Session& session, int point, const Thresholds& thresholds)
    : findings{
          session.plan().cell(point, 0), {}, session.backend().precision() == Precision::single} {
  const auto calibrated = [&](const Cell& cell) {
    return thresholds.found.empty() ? cell : cell.with([&](Point& p) { thresholds.apply(p); });
  };
  findings.nominal = calibrated(findings.nominal);
  for (const Use use : {Use::rows, Use::series}) {
    if (use == Use::series && run().series.empty()) continue;
    const Cell any =
        use == Use::rows ? findings.nominal : calibrated(session.benches().cell(use, point));
    for (const int scenario : run().scenarios) {
      if (scenario == 0 ? !run().is_rare : !run().solve)
        findings.all.push_back({use, any.beside(scenario)});
    }
  }
  for (const Rate rate : {Rate::false_alarm, Rate::alpha, Rate::arl})
    add_rate(session, point, thresholds, rate);
  ladders_.resize(findings.all.size());
}

// A target's achieved rate is measured also where the campaign's own runs cannot give it.
void Measurement::add_rate(Session& session, int point, const Thresholds& thresholds, Rate rate) {
  const Point& own = findings.nominal.point();
  const bool is_in_rows = is_reported(run().metrics, rate);
  const bool is_owed =
      run().scenarios.front() == 0 &&
      (run().metrics.asked.empty() ? !is_in_rows || run().is_rare : is_in_rows && run().is_rare);
  std::map<int, std::vector<double>> plain_levels;
  std::vector<int> plain_watches;
  for (int d = 0; d < std::ssize(own.detectors); ++d) {
    const Detector& detector = own.detectors[d];
    if (!climbs_for_rows(run(), rate) && !(is_owed && detector.goal && detector.goal->rate == rate))
      continue;
    std::vector<bool> is_plain(detector.levels.size(), true);
    if (run().is_rare && rate != Rate::alpha) {
      Bench& bench = session.benches()[rare_use(rate)];
      const Cell cell = bench.plan->cell(point, 0).with([&](Point& p) { thresholds.apply(p); });
      const ClimbPlan plan =
          plan_climb(session, bench, cell, rate, d, {std::ranges::max(detector.levels)});
      const Tally pilot =
          rate == Rate::arl ? pilot_climb(session, bench, plan, detector.levels) : Tally();
      Finding finding{rare_use(rate), plan.cell};
      const auto ladder = std::make_shared<Ladder>(plan.ladder);
      for (int i = 0, count = static_cast<int>(detector.thresholds.size());
           i < std::ssize(is_plain); ++i) {
        const int threshold =
            i < count ? i : (i - count) / 2;  // a sideline goes with its threshold
        is_plain[i] = rate == Rate::arl && pilot.levels[threshold].whole.sum.value() * group_runs >
                                               plain_share * static_cast<double>(pilot.runs);
        if (!is_plain[i])
          finding.watches.push_back(own.first_watch(d) + i),
              ladder->levels.push_back(detector.levels[i]);
      }
      if (!finding.watches.empty()) {
        ladders_.resize(findings.all.size());
        findings.all.push_back(std::move(finding)), ladders_.push_back(ladder);
      }
    }
    for (int i = 0; i < std::ssize(is_plain); ++i) {
      if (is_plain[i])
        plain_levels[d].push_back(detector.levels[i]),
            plain_watches.push_back(own.first_watch(d) + i);
    }
  }
  if (plain_watches.empty()) return;
  const Cell cell =
      watching(session.benches().cell(plain_use(rate), point), thresholds, plain_levels)
          .with([&](Point& p) {
            p.run.metrics.delay = rate == Rate::arl;  // for the histogram that the bounds rest on
          });
  findings.all.push_back({plain_use(rate), cell, {}, plain_watches});
}

std::vector<Task> Measurement::tasks(Use use, std::uint64_t count) const {
  std::vector<Task> all;
  const std::uint64_t from = runs_of(use, runs), to = runs_of(use, count);
  for (std::size_t i = 0; i < findings.all.size() && to > from; ++i) {
    if (findings.all[i].use == use)
      all.push_back({findings.all[i].cell, {stream::rows + from, to - from}, ladders_[i]});
  }
  return all;
}

void Measurement::take(Use use, std::uint64_t count, std::vector<Tally>::iterator& tallies) {
  if (runs_of(use, count) <= runs_of(use, runs)) return;
  for (Finding& finding : findings.all) {
    if (finding.use == use) finding.tally.add(*tallies++);
  }
}

// An error of a tenth takes a hundred events.
bool Measurement::is_sharp() const {
  const std::map<std::string, double>& goals = run().relative_errors;
  return !goals.empty() && std::ranges::all_of(estimated_rows(findings), [&](const Row& row) {
    auto goal = goals.find(row.metric);
    if (goal == goals.end() && row.metric.starts_with("identified."))
      goal = goals.find("identified");
    if (goal == goals.end() || row.exact == 0.0) return true;
    return row.estimate && row.runs >= 100 &&
           row.bare_error <= std::min(goal->second, 0.1) * row.estimate->value;
  });
}

void measure(Session& session, std::vector<Measurement>& all, std::optional<double> seconds) {
  std::vector<Measurement*> open;
  for (Measurement& m : all) open.push_back(&m);
  if (!seconds && all.front().run().relative_errors.empty())
    return extend(session, open, UINT64_MAX);
  const double start = session.seconds();
  for (std::uint64_t count = 0; !open.empty();) {
    std::uint64_t next = next_count(count);
    if (seconds && count > 0) {
      const double now = session.seconds(),
                   fit = static_cast<double>(count) * (*seconds - start) / (now - start);
      next = static_cast<std::uint64_t>(std::clamp(fit, 0.0, static_cast<double>(next))) /
             block_runs * block_runs;
      if (next <= count) return;
    }
    extend(session, open, count = next);
    std::erase_if(open,
                  [](const Measurement* m) { return m->runs == m->run().runs || m->is_sharp(); });
  }
}

}  // namespace klarm
