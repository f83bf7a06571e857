#include "host/engine/measure.hpp"

#include "host/engine/calibrate.hpp"
#include "host/engine/rare.hpp"
#include "host/plan/series_layout.hpp"
#include "host/results/member_errors.hpp"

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

// Whether the rows that come from a finding depend on the threshold that others divide a member by.
bool is_changed_by(const Finding& finding, int member) {
  if (!is_climb(finding.use)) return true;
  const int climber = finding.cell.run().climber;
  return climber != member && finding.cell.point().rests_on(climber, member);
}

// The counts at which relative_error is tested do not depend on the runs' outcomes.
std::uint64_t next_test(std::uint64_t runs) {
  std::uint64_t blocks = 1;
  while (blocks * block_runs <= runs) blocks += blocks < 8 ? blocks : blocks / 4;
  return blocks * block_runs;
}

// A climb's horizon, its ladder, and whether each of its detector's levels is left to plain runs.
using Ascent = std::tuple<int, Ladder, std::vector<bool>>;

Ascent plan_ascent(Session& session, const Cell& cell, Rate rate, int index) {
  Bench& bench = session.benches()[rare_use(rate)];
  const Detector& detector = cell.point().detectors[index];
  const ClimbPlan plan =
      plan_climb(session, bench, cell, rate, index, {std::ranges::max(detector.levels)});
  std::vector<bool> is_plain(detector.levels.size());
  const Tally pilot =
      rate == Rate::arl ? pilot_climb(session, bench, plan, detector.levels) : Tally();
  for (int i = 0, count = static_cast<int>(detector.thresholds.size());
       rate == Rate::arl && i < std::ssize(is_plain); ++i) {
    const int threshold = i < count ? i : (i - count) / 2;  // a sideline goes with its threshold
    is_plain[i] = pilot.levels[threshold].whole.sum.value() * group_runs >
                  plain_share * static_cast<double>(pilot.runs);
  }
  return {plan.cell.run().horizon, plan.ladder, is_plain};
}

// How many more runs each round takes. Results stand only on whole rounds, as the runs that end
// first are the short ones.
class Pace {
 public:
  Pace(Session& session, std::optional<double> until)
      : session_(session),
        until_(until),
        stride_(until || session.options().keeper != nullptr ? block_runs : stream_runs) {}

  // Returns the runs that each of so many combinations gains in the next round.
  [[nodiscard]] std::uint64_t stride(std::size_t points) {
    if (stride_ == stream_runs) return stride_;
    const std::size_t scenarios = session_.plan().first_point().run.scenarios.size();
    least_stride_ = session_.runs_to_fill_gpus(points * scenarios);
    return std::max(stride_, least_stride_);
  }

  // False if there is no time for another.
  bool after_round(std::uint64_t added, double taken, std::size_t cells) {
    constexpr double growth = 16, blocks_a_thread = 64;
    if (stride_ == stream_runs) return true;
    const Options& options = session_.options();
    const auto runs = static_cast<double>(std::max<std::uint64_t>(added, block_runs));
    double next = growth * runs;
    if (options.keeper != nullptr) {  // at the end of a round threads wait, and ranks send more
      next = std::min(next, std::max(runs / taken * (options.crew != nullptr ? 20 : 4),
                                     blocks_a_thread * static_cast<double>(session_.width()) /
                                         static_cast<double>(cells)));
    }
    if (until_) {
      const double fit = runs / taken * (*until_ - session_.seconds());
      if (fit < static_cast<double>(least_stride_)) return false;
      next = std::min(next, fit / 2);
    }
    stride_ = static_cast<std::uint64_t>(std::clamp(next / block_runs, 1.0, 1e8)) * block_runs;
    return true;
  }

 private:
  Session& session_;
  std::optional<double> until_;
  std::uint64_t stride_;
  std::uint64_t least_stride_ = block_runs;
};

void extend(Session& session, const std::vector<Measurement*>& some,
            const std::vector<std::uint64_t>& counts) {
  for (const Use use : measured_uses) {
    std::vector<Task> tasks;
    for (std::size_t i = 0; i < some.size(); ++i)
      std::ranges::move(some[i]->tasks(use, counts[i], session.shard()), std::back_inserter(tasks));
    if (tasks.empty()) continue;
    std::vector<Tally> tallies = session.tally(session.benches()[use], tasks);
    auto next = tallies.begin();
    for (Measurement* m : some) m->take(use, next);
  }
  for (std::size_t i = 0; i < some.size(); ++i) some[i]->runs = counts[i];
}

}  // namespace

Measurement::Measurement(Session& session, int index, const Thresholds& thresholds)
    : point(index),
      findings{session.plan().cell(point, 0), {}, session.precision() == Precision::single} {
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
    add_rate(session, thresholds, rate);
  ladders_.resize(findings.all.size());
  for (const int member : calibrated_members(findings.nominal.point())) {
    const double error = own_level_error(findings.nominal.point().detectors[member]);
    for (Finding& finding : findings.raised[member] = findings.all)
      finding.cell = finding.cell.with([&](Point& p) { p.detectors[member].own_level += error; });
  }
}

// A target's achieved rate is measured also where the campaign's own runs cannot give it.
void Measurement::add_rate(Session& session, const Thresholds& thresholds, Rate rate) {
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
      const Use use = rare_use(rate);
      const Cell cell =
          session.benches().cell(use, point).with([&](Point& p) { thresholds.apply(p); });
      int horizon = 0;
      const auto ladder = std::make_shared<Ladder>();
      std::tie(horizon, *ladder, is_plain) = session.ledger().remember(
          entry::climb(point, use, d), [&] { return plan_ascent(session, cell, rate, d); });
      if (is_plain.size() != detector.levels.size()) throw Damaged();
      Finding finding{use,
                      cell.with([&](Point& p) { p.run.climber = d, p.run.horizon = horizon; })};
      for (int i = 0; i < std::ssize(is_plain); ++i) {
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

std::vector<Task> Measurement::tasks(Use use, std::uint64_t count, Shard shard) const {
  std::vector<Task> all;
  for (std::size_t i = 0; i < findings.all.size(); ++i) {
    if (findings.all[i].use != use) continue;
    const Cell& cell = findings.all[i].cell;
    const std::string name =
        entry::runs(point, use, is_climb(use) ? cell.run().climber : cell.scenario_index);
    const Runs part =
        shard.part_of({stream::rows, runs_of(use, run().runs)}, grain_of(cell.run()), name);
    const auto own_up_to = [&](std::uint64_t total) {
      if (total == run().runs) return part.count;
      return std::min(part.count, shard.count == 1 ? runs_of(use, total)
                                                   : total / shard.count / block_runs * block_runs);
    };
    all.push_back({cell, {part.first, own_up_to(count)}, ladders_[i], name, own_up_to(runs)});
    const Task own = all.back();
    for (const auto& [member, raised] : findings.raised) {
      if (!is_changed_by(findings.all[i], member)) continue;
      all.push_back(
          {raised[i].cell, own.runs, own.ladder, entry::raised(name, member), own.counted});
    }
  }
  return all;
}

void Measurement::take(Use use, std::vector<Tally>::iterator& tallies) {
  for (std::size_t i = 0; i < findings.all.size(); ++i) {
    Finding& finding = findings.all[i];
    if (finding.use != use) continue;
    finding.tally = std::move(*tallies++);
    for (auto& [member, raised] : findings.raised)
      raised[i].tally = is_changed_by(finding, member) ? std::move(*tallies++) : finding.tally;
  }
}

Tables Measurement::tables() const {
  const auto is_empty = [](const Finding& finding) {
    return finding.tally.runs + (is_climb(finding.use) ? 0 : finding.tally.failed) <
           (is_climb(finding.use) ? 2 * group_runs : 1);
  };
  if (std::ranges::none_of(findings.all, is_empty)) return tabulate(findings);
  Findings rest = findings;
  std::erase_if(rest.all, [](const Finding& finding) { return finding.use == Use::series; });
  return std::ranges::none_of(rest.all, is_empty) ? tabulate(rest) : Tables();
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

void measure(Session& session, std::vector<Measurement>& all, std::optional<double> until) {
  std::vector<Measurement*> open;
  for (Measurement& m : all) open.push_back(&m);
  const bool is_tested = !all.front().run().relative_errors.empty();
  for (Pace pace(session, until); !open.empty();) {
    std::vector<std::uint64_t> counts;
    std::uint64_t added = 0;
    for (const Measurement* m : open) {
      // The ledger may hold any of the runs of a round that was cut off, so that comes first.
      std::uint64_t count =
          session.ledger().find<std::uint64_t>(entry::begun(m->point)).value_or(0);
      if (count <= m->runs) {
        count =
            std::min({m->run().runs, m->runs / block_runs * block_runs + pace.stride(open.size()),
                      is_tested ? next_test(m->runs) : UINT64_MAX});
        added = std::max(added, count - m->runs),
        session.ledger().put(entry::begun(m->point), count);
      }
      counts.push_back(count);
    }
    const double start = session.seconds();
    extend(session, open, counts);
    std::erase_if(open, [](const Measurement* m) {
      return m->runs == m->run().runs || (m->runs == next_test(m->runs - 1) && m->is_sharp());
    });
    if (!pace.after_round(added, session.seconds() - start, std::max<std::size_t>(open.size(), 1)))
      return;
  }
}

}  // namespace klarm
