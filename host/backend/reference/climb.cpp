#include "host/backend/reference/climb.hpp"

#include "host/backend/reference/trial.hpp"

namespace klarm::reference {

Climb::Climb(const Cell& cell, std::uint64_t first, int runs)
    : cell_(cell), first_(first), stored_(stored_draws(cell, cell.run().horizon)), runs_(runs) {}

Climb::Run Climb::evaluated(Vector normals) const {
  const RunSettings& run = cell_.run();
  Trial trial(cell_, Draws(stored_.places, normals));
  Eigen::Array3d peaks = Eigen::Array3d::Constant(kernel::silent);
  while (trial.k() < run.horizon) {
    trial.step();
    if (trial.k() < cell_.point().detectors[run.climber].start) continue;
    const double score = trial.watcher(run.climber).score;
    for (int i = 0; i < peaks.size(); ++i) {
      if (4 * trial.k() <= (i + 2) * run.horizon && (score > peaks(i) || std::isnan(score)))
        peaks(i) = score;
    }
  }
  return {std::move(normals), peaks};
}

void Climb::operator()(const kernel::Rung& rung, Peaks& out) {
  for (int i = 0; i < std::ssize(runs_); ++i) {
    Run& run = runs_[i];
    if (rung.moves == 0) run = runs_[rung.parents[i]];
    out.kept(i) = out.failed(i) = 0;
    for (int move = rung.first_move; move < rung.first_move + rung.moves; ++move) {
      const Vector xi = Draws(cell_.run().seed, first_ + i)
                            .move_normals(rung.purpose, move, static_cast<int>(stored_.count));
      const double b = rung.step;
      Run tried = evaluated(move == 0 ? xi : Vector(std::sqrt(1 - b * b) * run.normals + b * xi));
      out.failed(i) += tried.peaks(2) < INFINITY ? 0 : 1;
      if (move == 0 || tried.peaks(2) >= rung.level) run = std::move(tried), ++out.kept(i);
    }
    out.peaks.row(i) = run.peaks;
  }
}

}  // namespace klarm::reference
