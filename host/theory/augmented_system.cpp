// This file builds the matrices of a scenario's augmented system at each step. That is the true
// system, with an extra state for each channel of each time-correlated noise. An event is a fault
// or a disturbance, and a cell is one scenario at one combination of the parameters.
#include "host/theory/augmented_system.hpp"

namespace klarm {
namespace {

// Returns whether an event's effect differs from one active step to the next.
bool changes_by_step(const Event& event) {
  return !event.is_constant() ||
         std::ranges::any_of(event.arrays, [](const auto& array) { return array.second.varies(); });
}

// Returns A with `rows` more rows and `cols` more columns of zeros.
Matrix padded(const Matrix& A, Eigen::Index rows, Eigen::Index cols) {
  Matrix result = Matrix::Zero(A.rows() + rows, A.cols() + cols);
  result.topLeftCorner(A.rows(), A.cols()) = A;
  return result;
}

// Returns the number of states that the scenario's correlated noises add.
Eigen::Index count_noise_states(const Cell& cell) {
  Eigen::Index count = 0;
  for (const Event& event : cell.scenario().events)
    count += event.has(trait::is_time_correlated) ? std::ssize(event.hypothesis.channels) : 0;
  return count;
}

}  // namespace

bool has_varying_R(const Cell& cell) {
  return std::ranges::any_of(cell.scenario().regimes, [](const ByStep<System>& regime) {
    return std::ranges::any_of(regime.all(),
                               [&](const System& s) { return s.R != regime.first().R; });
  });
}

int plant_states(const Cell& cell) { return cell.structure->is_nonlinear ? 0 : cell.point().n(); }

bool changes_dynamics(const Cell& cell) {
  if (cell.structure->is_nonlinear) return false;
  const std::vector<ByStep<System>>& regimes = cell.scenario().regimes;
  return std::ranges::any_of(regimes,
                             [&](const auto& regime) { return has_mismatch(regime, regimes[0]); });
}

Gaussian AugmentedSystem::start() const {
  const Model& truth = cell_.point().truth;
  const Eigen::Index noise_states = count_noise_states(cell_);
  const int n = plant_states(cell_);
  Gaussian law{padded(truth.x0.head(n), noise_states, 0),
               padded(truth.P0.topLeftCorner(n, n), noise_states, noise_states)};
  if (noise_states > 0) law.covariance.diagonal().tail(noise_states).setOnes();
  return law;
}

bool AugmentedSystem::is_active(const Event& event, int k) const {
  return (has_faults_ || !event.is_fault) && event.activity.spans(k);
}

// Adds the effect of an active event to the bias, the noise covariances, the drift or the channels
// that are read at step k.
void AugmentedSystem::apply_event(const Event& event, int k, SystemStep& system_step) const {
  const double p = chance_ == RandomEvents::averaged ? event.activity.enter : 1;
  // A constant that is added with probability p has the covariance p (1 - p) mean mean'.
  const auto add_mean = [&](const Vector& mean, Vector& sum, Matrix& covariance) {
    sum += p * mean;
    if (p < 1) covariance += p * (1 - p) * mean * mean.transpose();
  };
  System& system = system_step.system;
  if (event.has(trait::has_hypothesis)) {
    add_mean(event.mean_at(k, event.activity.onset), system_step.bias, system.R);
    system.R.diagonal() += p * event.hypothesis.variance.at(k);
  } else if (event.has(trait::drops_readings)) {
    for (const int j : event.hypothesis.channels) system_step.read(j) = 0;
  } else if (cell_.structure->is_nonlinear) {
    return;  // The other events move the plant's state, which the observer knows.
  } else if (event.arrays.contains("covariance")) {
    system.Q += p * event.array("covariance", k);
  } else if (event.has(trait::moves_state)) {
    add_mean(event.array("mean", k), system.drift, system.Q);
  }
}

// Appends a unit-variance Gauss-Markov state for each channel of each correlated noise. The state
// enters the reading only while its event is active.
void AugmentedSystem::add_noise_states(int k, SystemStep& system_step) const {
  const Eigen::Index noise_states = count_noise_states(cell_);
  if (noise_states == 0) return;
  System& s = system_step.system;
  Eigen::Index i = s.states();
  s.F = padded(s.F, noise_states, noise_states);
  s.Q = padded(s.Q, noise_states, noise_states);
  s.H = padded(s.H, 0, noise_states);
  s.drift = padded(s.drift, noise_states, 0);
  for (const Event& event : cell_.scenario().events) {
    if (!event.has(trait::is_time_correlated)) continue;
    for (const int j : event.hypothesis.channels) {
      s.F(i, i) = event.array("decay")(j);
      s.Q(i, i) = std::pow(event.array("noise_gain")(j), 2);
      s.H(j, i++) = is_active(event, k) ? event.array("sigma", k)(j) : 0;
    }
  }
}

// Returns step k of the true system. It starts from the regime, which is the model under the active
// model changes, and then applies the other active events.
SystemStep AugmentedSystem::at(int k) const {
  const std::vector<Event>& events = cell_.scenario().events;
  int regime = 0;
  for (const Event& event : events) regime += is_active(event, k) ? event.regime_bit : 0;
  const ByStep<System>& system = cell_.scenario().regimes[regime];
  const ByStep<Vector>& read = cell_.point().due_channels;
  const int m = cell_.point().m();
  const bool is_noise_only = cell_.structure->is_nonlinear;
  const bool varies = (is_noise_only ? has_varying_R_ : system.varies()) || read.varies();
  SystemStep system_step{
      is_noise_only ? System{Matrix(0, 0), Matrix(0, 0), Matrix(m, 0), system.at(k).R, Vector(0)}
                    : system.at(k),
      Vector::Zero(m), read.at(k), false, varies ? k + 1 : INT64_MAX};
  for (const Event& event : events) {
    const Activity& a = event.activity;
    std::int64_t change = k < a.onset && (has_faults_ || !event.is_fault) ? a.onset : INT64_MAX;
    if (is_active(event, k)) {
      apply_event(event, k, system_step);
      system_step.is_faulty |= event.is_fault;
      if (a.duration < never) change = std::int64_t{a.onset} + a.duration;
      if (changes_by_step(event)) change = k + 1;
    }
    system_step.next_change = std::min(system_step.next_change, change);
  }
  add_noise_states(k, system_step);
  return system_step;
}

}  // namespace klarm
