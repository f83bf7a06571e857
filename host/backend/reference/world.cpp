#include "host/backend/reference/world.hpp"

#include <cmath>

namespace klarm::reference {
namespace {

namespace purpose = kernel::purpose;

int draw_onset(const Activity& activity, double u) {
  const double wait =
      activity.geometric > 0 ? std::log(u) / std::log1p(-activity.geometric) : u * activity.spread;
  return static_cast<int>(std::min<double>(never, activity.onset + std::floor(wait)));
}

}  // namespace

World::World(const Cell& cell, std::uint64_t run) : cell_(cell), draws_(cell.run().seed, run) {
  for (int r = 0; r < std::ssize(cell.scenario().regimes); ++r) roots_.push_back(cell.noise(r));
  for (const Event& event : cell.scenario().events) {
    lives_.push_back({draw_onset(event.activity, draws_.onset_uniform(event.purpose)),
                      draws_.toss_once(event.purpose, event.activity.once)});
  }
  deviation_ =
      cell.plan->initial_root * draws_.normals(purpose::initial_state, 1, cell.point().n());
  now_.x = cell.point().truth.x0 + deviation_;
}

int World::onset() const {
  int earliest = never;
  for (std::size_t i = 0; i < lives_.size(); ++i) {
    if (cell_.scenario().events[i].is_fault) earliest = std::min(earliest, lives_[i].onset);
  }
  return earliest;
}

void World::step(int k) {
  const int m = cell_.point().m(), rank = cell_.structure->rank;
  Vector mean = Vector::Zero(m), variance = Vector::Zero(m);
  int regime = 0;
  now_.is_faulty = false;
  for (std::size_t i = 0; i < lives_.size(); ++i) {
    const Event& event = cell_.scenario().events[i];
    const Activity& activity = event.activity;
    Life& life = lives_[i];
    const bool in_span = life.acts && k >= life.onset && k - life.onset < activity.duration;
    life.was_active =
        in_span && draws_.toss(event.purpose, k, life.was_active ? activity.stay : activity.enter);
    if (!life.was_active) continue;
    mean += event.mean_at(k, life.onset);
    variance += event.anomaly.variance;
    regime += event.regime_bit;
    now_.is_faulty |= event.is_fault;
  }

  const System& system = cell_.scenario().regimes[regime];
  const Vector normals = draws_.normals(purpose::noise, k, rank + m);
  now_.system = &system;
  now_.w = roots_[regime].process * normals.head(rank);
  now_.v = roots_[regime].sensor * normals.tail(m);
  for (int j = 0; j < m; ++j) {
    if (variance(j) == 0) continue;
    if (cell_.structure->is_correlated[j]) {
      now_.v(j) += std::sqrt(variance(j)) * draws_.normals(purpose::anomaly, k, m)(j);
    } else {
      now_.v(j) = std::sqrt(system.R(j, j) + variance(j)) * normals(rank + j);
    }
  }
  now_.v += mean;
  now_.x_before = now_.x;
  now_.x = system.F * now_.x_before + system.drift + now_.w;
}

}  // namespace klarm::reference
