#include "host/backend/climb.hpp"

#include <fmt/format.h>

#include <span>

#include "host/backend/reference/draws.hpp"

namespace klarm {
namespace {

constexpr int last_peak = kernel::word::peaks - 1;

int climb_purpose(const Cell& cell, int which) {
  return kernel::purpose::first_climb + kernel::purpose::per_climb * cell.run().climber + which;
}

// Systematic resampling, with every survivor in its own place. `parents` counts from `first`.
// Returns the share that survive.
double choose_parents(const Peaks& peaks, int first, double level, double uniform,
                      std::span<int> parents) {
  const auto size = static_cast<int>(parents.size());
  std::vector<int> survivors, vacant;
  for (int run = first; run < first + size; ++run) {
    (peaks.peaks(run, last_peak) >= level ? survivors : vacant).push_back(run);
    parents[run - first] = run;
  }
  const double each = static_cast<double>(size) / static_cast<double>(survivors.size());
  for (std::size_t i = 0; i < survivors.size(); ++i) {
    const auto upto = [&](std::size_t j) {
      return static_cast<int>(static_cast<double>(j) * each + uniform);
    };
    for (int copies = upto(i + 1) - upto(i) - 1; copies > 0 && !vacant.empty(); --copies)
      parents[vacant.back() - first] = survivors[i], vacant.pop_back();
  }
  for (std::size_t i = 0; i < vacant.size() && !survivors.empty(); ++i)  // lost to rounding
    parents[vacant[i] - first] = survivors.back();
  return 1 / each;
}

// The groups of a population, rung by rung.
class Climbers {
 public:
  Climbers(const Cell& cell, const Population& population, std::uint64_t first, Monitor& monitor)
      : peaks(population.runs),
        chances((population.runs - 1) / group_runs + 1, 1),
        cell_(cell),
        population_(population),
        first_(first + population.offset),
        monitor_(monitor),
        parents_(all_of(static_cast<Eigen::Index>(chances.size()) * group_runs)) {
    move({0, 1}, 0, 1);
  }

  void ascend(const Ladder::Rung& rung) {
    for (int g = 0; g < std::ssize(chances); ++g) {
      const int first = g * group_runs;
      const double uniform =
          reference::Draws(cell_.run().seed, first_ + first)
              .choice_uniform(climb_purpose(cell_, kernel::purpose::climb_choice), taken_);
      chances[g] *= choose_parents(
          peaks, first, rung.level, uniform,
          std::span(parents_).subspan(first, std::min(group_runs, population_.runs - first)));
    }
    population_.climb({parents_.data(), 0, 0, 0, 0, 0}, peaks);
    move(rung, 1 + moves_a_rung * taken_++, moves_a_rung);
  }

  Peaks peaks;
  std::vector<double> chances;  // by group: of the level that its runs have reached
  std::uint64_t steps = 0, failed = 0;

 private:
  void move(const Ladder::Rung& rung, int first_move, int moves) {
    population_.climb({nullptr, rung.level, rung.step,
                       climb_purpose(cell_, kernel::purpose::climb_move), first_move, moves},
                      peaks);
    const std::uint64_t taken = std::uint64_t{1} * moves * population_.runs * cell_.run().horizon;
    steps += taken, failed += peaks.failed.sum();
    monitor_.advance(0, static_cast<double>(taken));
  }

  const Cell& cell_;
  const Population& population_;
  std::uint64_t first_;
  Monitor& monitor_;
  std::vector<int> parents_;
  int taken_ = 0;
};

// Above `floor`, also where most runs tie there. Nothing if none is.
std::optional<double> upper_quartile(const Peaks& peaks, double floor) {
  std::vector<double> above;
  for (const double peak : peaks.peaks.col(last_peak)) {
    if (peak > floor && std::isfinite(peak)) above.push_back(peak);
  }
  if (above.empty()) return std::nullopt;
  std::ranges::sort(above, std::greater());
  const std::size_t quarter = std::min<std::size_t>(above.size(), peaks.peaks.rows() / 4);
  const double level = above[quarter - 1];
  const bool is_tied =
      std::ranges::count(above, level) * 4 > peaks.peaks.rows() && above.front() > level;
  return is_tied ? *std::prev(std::ranges::find(above, level)) : level;
}

void note_level(const Climbers& climbers, double level, LevelTally& tally) {
  for (std::size_t g = 0; g < climbers.chances.size(); ++g) {
    const auto chance = [&](int peak) {
      const auto own = climbers.peaks.peaks.col(peak).segment(
          static_cast<Eigen::Index>(g) * group_runs, group_runs);
      return climbers.chances[g] * static_cast<double>((own >= level).count()) / group_runs;
    };
    const double early = chance(0), third = chance(1), whole = chance(last_peak);
    tally.whole.add(whole), tally.early.add(early), tally.late.add(whole - early);
    tally.trend.add(whole - 2 * third + early);
  }
}

}  // namespace

Ladder build_ladder(const Simulator& simulator, std::uint64_t first, double top, double chance,
                    Monitor& monitor) {
  constexpr double rarest = 1e-60, aim = 0.35;
  constexpr std::size_t most_rungs = 150;
  Ladder ladder;
  simulator.populate(first, group_runs, monitor, [&](const Population& population) {
    ladder = {};
    Climbers pilot(simulator.cell(), population, first, monitor);
    Ladder::Rung rung{kernel::silent, 0.7};
    while (const auto level = upper_quartile(pilot.peaks, rung.level)) {
      ladder.top = rung.level = *level;
      ladder.chance = pilot.chances[0] *
                      static_cast<double>((pilot.peaks.peaks.col(last_peak) >= *level).count()) /
                      group_runs;
      if (*level >= top || ladder.chance < std::max(chance, rarest) ||
          ladder.rungs.size() == most_rungs)
        break;
      ladder.rungs.push_back(rung);
      pilot.ascend(rung);
      const double kept = static_cast<double>(pilot.peaks.kept.sum()) / (moves_a_rung * group_runs);
      rung.step = std::min(1.0, rung.step * std::exp(kept - aim));
    }
  });
  return ladder;
}

Tally climb(const Simulator& simulator, const Ladder& ladder, std::uint64_t first, int runs,
            Monitor& monitor) {
  Tally total;
  const std::size_t rungs = ladder.rungs.size();
  simulator.populate(first, runs, monitor, [&](const Population& population) {
    if (population.offset == 0) total = {};
    Tally tally;
    tally.levels.resize(ladder.levels.size());
    Climbers climbers(simulator.cell(), population, first, monitor);
    for (std::size_t r = 0; r <= rungs; ++r) {
      for (std::size_t i = 0; i < ladder.levels.size(); ++i) {
        const double level = ladder.levels[i];
        if ((r == 0 || level >= ladder.rungs[r - 1].level) &&
            (r == rungs || level < ladder.rungs[r].level))
          note_level(climbers, level, tally.levels[i]);
      }
      monitor.advance(population.runs / static_cast<double>(rungs + 1), 0);
      if (r == rungs) break;
      climbers.ascend(ladder.rungs[r]);
      tally.rungs.push_back({std::uint64_t{moves_a_rung} * population.runs,
                             static_cast<std::uint64_t>(climbers.peaks.kept.sum())});
    }
    tally.runs = population.runs, tally.steps = climbers.steps, tally.failed = climbers.failed;
    total.add(tally);
  });
  return total;
}

// A move whose score comes within rounding of the level parts the odd run. The parents are the
// trusted one's, so that this does not spread.
Agreement compare_climbs(const Simulator& tested, const Simulator& trusted, int runs,
                         double tolerance) {
  const int purpose = climb_purpose(tested.cell(), kernel::purpose::climb_move);
  std::vector<int> parents = all_of(group_runs);
  double level = 0;
  const auto follow = [&](const Simulator& simulator) {
    Peaks peaks(runs);
    Eigen::ArrayXXd seen(runs, 2 * kernel::word::peaks);
    Monitor unwatched;
    simulator.populate(0, runs, unwatched, [&](const Population& population) {
      population.climb({nullptr, 0, 1, purpose, 0, 1}, peaks);
      seen.leftCols(kernel::word::peaks) = peaks.peaks;
      if (&simulator == &trusted) {
        level = upper_quartile(peaks, kernel::silent).value_or(0);
        level -= 0.01 * std::abs(level);
        choose_parents(peaks, 0, level, 0.5, std::span(parents).first(runs));
      }
      population.climb({parents.data(), 0, 0, 0, 0, 0}, peaks);
      population.climb({nullptr, level, 0.5, purpose, 1, 2}, peaks);
      seen.rightCols(kernel::word::peaks) = peaks.peaks;
    });
    return seen;
  };
  const Eigen::ArrayXXd wanted = follow(trusted), got = follow(tested);
  const Eigen::ArrayXXd errors = (got - wanted).abs() / wanted.abs().max(1);
  Agreement agreement{static_cast<std::uint64_t>(runs)};
  for (int run = runs - 1; run >= 0; --run) {
    if ((errors.row(run) <= tolerance).all()) {
      agreement.largest_error = std::max(agreement.largest_error, errors.row(run).maxCoeff());
      continue;
    }
    Eigen::Index worst = 0;
    errors.row(run).maxCoeff(&worst);
    ++agreement.different, agreement.first_different = run;
    agreement.first_difference =
        fmt::format("in rare-event sampling the peak of {} is {:.9g}, against {:.9g}",
                    printable(tested.cell().point().detectors[tested.cell().run().climber].name),
                    got(run, worst), wanted(run, worst));
  }
  if (agreement.different > 1 + agreement.runs / 64) return agreement;
  return {agreement.runs, agreement.different, 0, agreement.largest_error, UINT64_MAX, {}};
}

}  // namespace klarm
