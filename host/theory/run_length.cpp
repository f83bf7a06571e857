// This file builds the distribution of the run length, the step of a detector's first alarm. It
// works segment by segment, where a segment is a range of steps over which the innovation's
// distribution does not change. A memoryless detector needs only its one-step alarm probabilities,
// and the others need the integral equation of run_length_solver.hpp.
#include "host/theory/run_length.hpp"

#include <mutex>

#include "host/theory/run_length_solver.hpp"
#include "host/theory/scope.hpp"

namespace klarm {
namespace {

constexpr double same_law_tolerance = 1e-8;
// Once the logarithm of the share of runs with no alarm is below this, they no longer matter.
constexpr double min_log_survival = -70;
// A memoryless detector's tail costs little, so it is followed almost to the underflow.
constexpr double min_memoryless_log_tail = -660;
// The solver gives up after this much work, counted in multiplications.
constexpr double max_work = 4e8;
// A grid that is twice as fine takes at least about this many times the work.
constexpr double finer_grid_cost = 3;

// Some consecutive steps that share one probability of an alarm.
struct Stride {
  std::int64_t steps;
  AlarmProbability chance;
};

// Builds the distribution segment by segment. advance(segment, is_new, max_steps) returns the next
// Stride within the segment, or nothing to give up. `is_new` says whether the innovation's
// distribution has changed since the last call.
template <class Advance>
std::optional<RunLength> build_by_segment(InnovationLaws& innovation_laws, const RunLengthQuery& q,
                                          const Advance& advance) {
  RunLength law;
  const StationarySegment* last = nullptr;
  double log_survivors = 0;
  const double min_log_survivors =
      q.follows_tail && is_memoryless(q.detector) ? min_memoryless_log_tail : min_log_survival;
  while (law.steps() < q.horizon) {
    const std::int64_t k = law.steps() + 1;
    if (log_survivors < min_log_survivors) {
      law.add(q.horizon - law.steps(), {1, 0});
      break;
    }
    const StationarySegment* segment = innovation_laws.at(k);
    if (segment == nullptr || !segment->is_white) return std::nullopt;
    const std::int64_t end = std::min(segment->end, q.horizon + 1);
    if (k < q.detector.start || !has_reading(q.detector, *segment)) {
      law.add((k < q.detector.start ? std::min<std::int64_t>(end, q.detector.start) : end) - k,
              {0, 1});
      continue;
    }
    const bool is_new =
        last == nullptr || (last != segment && !segment->is_like(*last, same_law_tolerance));
    if (is_new) last = segment;
    const std::optional<Stride> stride = advance(*segment, is_new, end - k);
    if (!stride) return std::nullopt;
    law.add(stride->steps, stride->chance);
    if (k >= q.onset) log_survivors += law.log_survival(k, law.steps());
  }
  return law;
}

// Returns the run length of a memoryless detector.
std::optional<RunLength> memoryless_run_length(InnovationLaws& innovation_laws,
                                               const RunLengthQuery& q) {
  std::optional<AlarmProbability> chance;
  return build_by_segment(innovation_laws, q,
                          [&](const StationarySegment& segment, bool is_new, std::int64_t steps) {
                            if (is_new) chance = alarm_chance(q.detector, segment, q.level);
                            return chance ? std::optional(Stride{steps, *chance}) : std::nullopt;
                          });
}

// Solves the integral equation on `grid`, and takes its cost from `work_left`. Gives up if a grid
// that is twice as fine must follow, and would not fit in the work that is left. If a later segment
// needs a finer or wider grid, this changes `grid` and returns nothing, so that the caller can
// start again.
std::optional<RunLength> solve_on_grid(InnovationLaws& innovation_laws, const RunLengthQuery& q,
                                       RunLengthSolver::Grid& grid, double& work_left) {
  std::optional<RunLengthSolver> solver;
  double work = 0;
  std::optional<RunLength> law = build_by_segment(
      innovation_laws, q,
      [&](const StationarySegment& segment, bool is_new,
          std::int64_t steps) -> std::optional<Stride> {
        if (is_new) {
          const auto increment = Increment::of(q.detector, segment, q.is_opposite);
          if (!increment || (grid.widen_for(*increment) && solver)) return std::nullopt;
          if (!solver) solver = RunLengthSolver::create(q.detector, q.level, grid);
          if (!solver) return std::nullopt;
          solver->set_increment(*increment);
          work += solver->increment_work(*increment);
        }
        work += solver.value().step_work();
        const bool needs_finer_grid = grid.fineness == 1 && (grid.edge || q.follows_tail);
        if (work * (needs_finer_grid ? 1 + finer_grid_cost : 1) > work_left) {
          work = INFINITY;
          return std::nullopt;
        }
        const AlarmProbability chance = solver->step();
        return Stride{solver->is_settled() ? steps : 1, chance};
      });
  work_left -= work;
  return law;
}

// Returns whether the solutions on two grids give the same metrics, to a relative error of 5e-5.
bool agree(const RunLength& a, const RunLength& b, const RunLengthQuery& q) {
  const auto are_close = [](double x, double y) { return std::abs(x - y) <= 5e-5 * std::abs(y); };
  return are_close(a.capped_mean(q.onset, q.horizon), b.capped_mean(q.onset, q.horizon)) &&
         are_close(a.alarm_within(q.onset, q.horizon), b.alarm_within(q.onset, q.horizon)) &&
         are_close(a.alarm_within(1, q.onset - 1), b.alarm_within(1, q.onset - 1));
}

// Returns whether the solutions on two grids give the same probabilities of no alarm from the onset
// on, to a relative error of 5e-5. It compares them at ever longer intervals, up to the horizon.
bool tails_agree(const RunLength& a, const RunLength& b, const RunLengthQuery& q) {
  const double negligible = std::log(1e-4 * min_accurate_tail(q.detector));
  for (std::int64_t last = q.onset;; last = std::min(q.horizon, last + 1 + (last - q.onset) / 4)) {
    const double log_a = a.log_survival(q.onset, last);
    const double log_b = b.log_survival(q.onset, last);
    if (std::max(log_a, log_b) < negligible) return true;
    if (!(std::abs(log_a - log_b) <= 5e-5)) return false;
    if (last >= q.horizon) return true;
  }
}

// Solves the integral equation on a grid that is fine enough. The first grid resolves increments
// with a smooth density. If the density has an edge, the grid is refined until two grids agree.
// So it is for the tail, because the few runs that survive there have had unlikely increments. The
// panels are aligned with `edge`, if it is given.
std::optional<RunLength> solve_with_refinement(InnovationLaws& innovation_laws,
                                               const RunLengthQuery& q,
                                               std::optional<double> edge) {
  RunLengthSolver::Grid grid{.edge = edge};
  if (q.follows_tail) grid.lowest = -INFINITY;
  std::optional<RunLength> coarser;
  for (double work_left = max_work;;) {
    const RunLengthSolver::Grid before = grid;
    const double work_left_before = work_left;
    std::optional<RunLength> law = solve_on_grid(innovation_laws, q, grid, work_left);
    if (!law && (grid == before || work_left < 0)) return std::nullopt;
    if (!law) continue;
    if (!grid.edge && !q.follows_tail) return law;
    if (coarser && (q.follows_tail ? tails_agree : agree)(*coarser, *law, q)) return law;
    if (finer_grid_cost * (work_left_before - work_left) > work_left) return std::nullopt;
    coarser = std::move(law);
    grid.fineness *= 2;
  }
}

// The result of a scan of the distributions of the statistic's increments, which costs far less
// than solving the equation.
struct Preview {
  // This is set if an unsupported distribution comes while runs still survive, or if the solver
  // would give up for too much work.
  bool is_unsolvable = false;
  std::vector<double> cache_key;    // every number that the solution depends on; empty if too many
  std::optional<double> edge = {};  // the edge of the chi-square increment that lasts longest
};

// Returns whether the solver is sure to give up on chi-square increments with this edge, if it has
// to take all the `increments` on the first grid and then on a finer one.
bool is_too_much_work(const RunLengthQuery& q, double edge,
                      const std::vector<Increment>& increments) {
  RunLengthSolver::Grid grid{.edge = edge};
  for (const Increment& increment : increments) grid.widen_for(increment);
  const auto solver = RunLengthSolver::create(q.detector, q.level, grid);
  if (!solver) return false;
  double work = 0;
  for (const Increment& increment : increments) work += solver->increment_work(increment);
  return work * (1 + finer_grid_cost) > max_work;
}

// Finds out whether the equation can be solved, and makes the key under which to cache the
// solution.
Preview preview_increments(InnovationLaws& innovation_laws, const RunLengthQuery& q) {
  constexpr std::size_t max_key_size = 2048;
  Preview preview{false, RunLengthSolver::parameters_of(q.detector)};
  std::vector<double>& cache_key = preview.cache_key;
  cache_key.insert(cache_key.end(),
                   {q.level, double(q.onset), double(q.horizon), double(q.follows_tail)});
  std::optional<Increment> law;
  double log_survivors = 0;  // ln of the share of runs in which the statistic has never risen
  std::int64_t longest = 0;
  std::vector<Increment> needed;  // the distributions that come while runs are sure to survive
  const auto add_to_key = [&](const StationarySegment& segment, bool is_new, std::int64_t steps) {
    if (is_new) law = Increment::of(q.detector, segment, q.is_opposite);
    if (!law || cache_key.size() > max_key_size) return std::optional<Stride>();
    if (is_new && log_survivors > min_log_survival) needed.push_back(*law);
    cache_key.insert(cache_key.end(),
                     {double(segment.first), double(steps), law->mean, law->deviation, law->scale,
                      law->edge, law->freedom, law->noncentrality});
    if (law->scale > 0 && steps >= longest) {
      longest = steps;
      preview.edge = law->edge;
    }
    if (segment.end > q.onset) log_survivors += double(steps) * std::log(law->below(0));
    return std::optional(Stride{steps, {0, 1}});
  };
  if (build_by_segment(innovation_laws, q, add_to_key)) {
    // Shiryaev's statistics can rise on a negative increment, so none of their runs is sure to
    // survive.
    preview.is_unsolvable = preview.edge && statistic_of(q.detector) == Statistic::cusum &&
                            is_too_much_work(q, *preview.edge, needed);
    return preview;
  }
  return {cache_key.size() <= max_key_size && log_survivors > min_log_survival, {}};
}

// Solves the equation, or returns a cached solution. The scenarios of a campaign and the points of
// a sweep mostly repeat the same query.
std::optional<RunLength> solve_with_cache(InnovationLaws& innovation_laws,
                                          const RunLengthQuery& q) {
  constexpr std::size_t max_cached = 256;
  static std::mutex mutex;
  static std::map<std::vector<double>, std::optional<RunLength>> cache;
  const Preview preview = preview_increments(innovation_laws, q);
  if (preview.is_unsolvable) return std::nullopt;
  if (preview.cache_key.empty()) return solve_with_refinement(innovation_laws, q, preview.edge);
  if (const std::lock_guard lock(mutex); cache.contains(preview.cache_key))
    return cache.at(preview.cache_key);
  const std::optional<RunLength> solution = solve_with_refinement(innovation_laws, q, preview.edge);
  const std::lock_guard lock(mutex);
  if (cache.size() >= max_cached) cache.clear();
  return cache[preview.cache_key] = solution;
}

}  // namespace

void RunLength::add(std::int64_t steps, AlarmProbability chance) {
  const double decay = chance.alarm < 0.5 ? std::log1p(-std::max(chance.alarm, 0.0))
                                          : std::log(std::max(chance.no_alarm, 1e-300));
  intervals_.push_back({steps_ + 1, steps_ + 1 + steps, decay});
  steps_ += steps;
}

template <class Visit>
void RunLength::for_intervals(std::int64_t first, std::int64_t last, const Visit& visit) const {
  for (auto interval = std::ranges::upper_bound(intervals_, first, {}, &Interval::end);
       interval != intervals_.end() && interval->first <= last && first <= last; ++interval) {
    visit(static_cast<double>(std::min(interval->end, last + 1) - std::max(interval->first, first)),
          interval->decay);
  }
}

double RunLength::log_survival(std::int64_t first, std::int64_t last) const {
  double sum = 0;
  for_intervals(first, last, [&](double steps, double decay) { sum += steps * decay; });
  return sum;
}

// Returns the mean of min(T, last + 1) - first + 1 for the run length T, given T >= first. Each
// interval adds a geometric series.
double RunLength::capped_mean(std::int64_t first, std::int64_t last) const {
  double mean = 1, log_survivors = 0;
  for_intervals(first, last, [&](double steps, double decay) {
    mean += std::exp(log_survivors + decay) *
            (decay < 0 ? std::expm1(steps * decay) / std::expm1(decay) : steps);
    log_survivors += steps * decay;
  });
  return mean;
}

// Returns the number of steps from `first` within which an alarm comes with the probability
// `chance`, but counts no further than step `last`.
double RunLength::quantile(std::int64_t first, std::int64_t last, double chance) const {
  double taken = 0, log_remaining = std::log1p(-chance);
  for_intervals(first, last, [&](double steps, double decay) {
    if (log_remaining >= 0) return;
    const bool gets_there = steps * decay <= log_remaining;
    taken += gets_there ? std::ceil(log_remaining / decay) : steps;
    log_remaining = gets_there ? 0 : log_remaining - steps * decay;
  });
  return taken;
}

double min_accurate_tail(const Detector& detector) {
  return has_run_length_equation(detector) ? 1e-23 : 1e-280;
}

std::optional<RunLength> run_length(InnovationLaws& innovation_laws, const RunLengthQuery& query) {
  const Detector& detector = query.detector;
  if (detector.hypothesis.step_cycle().length() > 1) return std::nullopt;
  if (is_memoryless(detector)) return memoryless_run_length(innovation_laws, query);
  return has_run_length_equation(detector) ? solve_with_cache(innovation_laws, query)
                                           : std::nullopt;
}

}  // namespace klarm
