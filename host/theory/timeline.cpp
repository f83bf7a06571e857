#include "host/theory/timeline.hpp"

namespace klarm {
namespace {

double mean_square(const Matrix& W, const Gaussian& law) {
  return (W * law.mean).squaredNorm() + sandwich(W, law.covariance).trace();
}

}  // namespace

bool Spell::is_like(const Spell& other, double tolerance) const {
  return read == other.read && are_alike(innovation, other.innovation, tolerance) &&
         scaled_distance(S, other.S) <= tolerance;
}

Timeline::Timeline(const Cell& cell, int filter, const Script& script)
    : filter_(cell.point().filters[filter]),
      script_(script),
      follower_(script.start(), {filter_.model.x0, filter_.model.P0},
                first_carried(cell, filter_.model)) {}

// With no state, a filter's choices change nothing that a detector reads.
const char* Timeline::obstacle(const Cell& cell, int filter) {
  const Filter& own = cell.point().filters[filter];
  if (!own.has(trait::is_linear) &&
      (cell.point().n() > 0 || own.has(trait::is_told) || !own.modes.empty()))
    return "the filter's gain depends on the data, so its innovation is not Gaussian";
  return Script::obstacle(cell);
}

bool Timeline::extend() {
  const std::int64_t next = spells_.empty() ? 1 : spells_.back().end;
  if (next >= never || std::ssize(spells_) >= follower_.most_steps()) return false;
  const auto k = static_cast<int>(next);
  const Scene world = script_.at(k);
  std::int64_t change = filter_.model.system.varies() ? k + 1 : world.next_change;
  Vector taken = Vector::Ones(world.read.size());
  if (filter_.has(trait::has_channels)) {
    const auto onset = static_cast<std::int64_t>(filter_.setting("onset"));
    if (k < onset) change = std::min(change, onset);
    for (const int j : filter_.hypothesis.channels) taken(j) = k < onset ? 1 : 0;
  }
  if (!follower_.step(world, {filter_.model.system.at(k), Vector::Zero(taken.size()), {}}, taken))
    return false;

  const CovarianceStep& believed = follower_.believed;
  const Gaussian error = follower_.error();
  spells_.push_back(
      {k, follower_.is_steady ? change : k + 1, world.is_faulty, follower_.is_white,
       follower_.innovation, believed.S, world.read,
       error.mean.cwiseAbs2() + error.covariance.diagonal(),
       mean_square(world.read.asDiagonal() * whitener(believed.S).value(), follower_.innovation),
       mean_square(error_whitener(believed), error)});
  return true;
}

const Spell* Timeline::at(std::int64_t k) {
  while (spells_.empty() || spells_.back().end <= k) {
    has_ended_ = has_ended_ || !extend();
    if (has_ended_) return nullptr;
  }
  return &*std::ranges::upper_bound(spells_, k, {}, &Spell::end);
}

}  // namespace klarm
