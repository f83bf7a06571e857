#include "host/theory/innovation_law.hpp"

namespace klarm {

bool are_alike(const Gaussian& a, const Gaussian& b, double tolerance) {
  return a.mean.size() == b.mean.size() &&
         scaled_distance(a.covariance, b.covariance) <= tolerance &&
         ((a.mean - b.mean).array().abs() <=
          tolerance * a.covariance.diagonal().array().abs().sqrt())
             .all();
}

InnovationLaw::InnovationLaw(const Cell& cell, int filter, bool has_faults)
    : cell_(cell), filter_(filter), has_faults_(has_faults) {
  const Model &truth = cell.point().truth, &own = cell.point().filters[filter].model;
  for (const ByStep<System>& regime : cell.scenario().regimes) {
    needs_state_ |= has_gap(regime, own.system);
  }
  joint_ = {Vector(2 * cell.point().n()), truth.P0.replicate(2, 2)};
  joint_.mean << truth.x0, truth.x0 - own.x0;
}

InnovationLaw::Forcing InnovationLaw::forcing(int k) {
  const int m = cell_.point().m();
  Vector mean = Vector::Zero(m), variance = Vector::Zero(m);
  int regime = 0;
  std::int64_t change =
      k < std::ssize(cell_.plan->covariances[filter_].steps().all()) ? k + 1 : never;
  is_faulty_ = false;
  for (const Event& event : cell_.scenario().events) {
    const std::int64_t onset = event.activity.onset, end = onset + event.activity.duration;
    if ((event.is_fault && !has_faults_) || k >= end) continue;
    change = std::min(change, k < onset ? onset : end);
    if (k < onset) continue;
    if (!event.is_constant()) change = k + 1;
    mean += event.mean_at(k, event.activity.onset), variance += event.hypothesis.variance.at(k);
    regime += event.regime_bit;
    is_faulty_ |= event.is_fault;
  }
  next_change_ = static_cast<int>(change);
  const System& truth = cell_.scenario().regimes[regime].first();
  return {&truth, {mean, truth.R + Matrix(variance.asDiagonal())}};
}

// The recursion of kernels/filters/error.hpp, on means and covariances.
const Gaussian& InnovationLaw::step(int k) {
  const auto [truth, noise] = forcing(k);
  const System& own = cell_.point().filters[filter_].model.system.first();
  const Eigen::Index n = own.states(), m = own.channels();
  const Gaussian before = joint_;
  Vector& mean = joint_.mean;
  Matrix& C = joint_.covariance;

  Matrix A = Matrix::Zero(2 * n, 2 * n);
  if (needs_state_) A.leftCols(n) << truth->F, truth->F - own.F;  // else x is free to overflow
  A.bottomRightCorner(n, n) = own.F;
  Vector drift(2 * n);
  drift << truth->drift, truth->drift - own.drift;
  mean = A * mean + drift;
  C = A * C * A.transpose() + truth->Q.replicate(2, 2);

  Matrix H(m, 2 * n), K = Matrix::Zero(2 * n, m);
  H.leftCols(n) = truth->H - own.H, H.rightCols(n) = own.H;
  innovation_ = {H * mean + noise.mean, symmetrised(H * C * H.transpose() + noise.covariance)};

  K.bottomRows(n) = cell_.plan->covariances[filter_].at(k).K;
  const Matrix U = identity(2 * n) - K * H;
  mean -= K * innovation_.mean;
  C = symmetrised(U * C * U.transpose() + K * noise.covariance * K.transpose());
  is_steady_ = are_alike(joint_, before, 1e-11);
  return innovation_;
}

}  // namespace klarm
