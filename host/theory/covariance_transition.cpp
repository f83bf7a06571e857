// This file propagates the joint covariance of a filter's error and the true states that enter it,
// which are called the carried states. The joint vector holds those states, then the error.
#include "host/theory/covariance_transition.hpp"

#include "host/math/memo.hpp"

namespace klarm {
namespace {

// Returns whether this step would lose the digits that an exact value needs. The analysis works on
// covariances and not on their square roots, so that happens when a predicted reading's variance is
// over 1e11 times the variance that one step's noise adds to it.
bool loses_digits(const System& model, const CovarianceStep& step) {
  if (model.states() <= 1 && model.channels() <= 1) return false;
  const Vector step_noise = (sandwich(model.H, model.Q) + model.R).diagonal();
  return (step_noise.array() > 0 &&
          step.S.diagonal().cwiseProduct(step.read).array() > 1e11 * step_noise.array())
      .any();
}

// Updates the joint covariance C with the filter's S and K. The innovation is H times the joint
// vector, plus noise with the covariance R.
JointUpdate joint_update(Matrix& C, const Matrix& H, const Matrix& R, const Matrix& S,
                         const Matrix& K, const Vector& read) {
  const Matrix prior_cross = C * H.transpose();
  const Matrix covariance = masked(symmetrised(H * prior_cross + R), read);
  Matrix gain = Matrix::Zero(C.rows(), H.rows());
  gain.bottomRows(K.rows()) = K;
  const Matrix U = identity(C.rows()) - gain * H;
  const Matrix cross = (prior_cross - gain * covariance) * read.asDiagonal();
  const Matrix scale =
      C.diagonal().cwiseAbs().cwiseSqrt() * covariance.diagonal().cwiseSqrt().transpose();
  std::vector<int> rows = all_of(H.rows());
  std::erase_if(rows, [&](int j) { return read(j) == 0; });
  const Matrix W = rows_of(whitener(S).value(), rows);
  C = symmetrised(sandwich(U, C) + sandwich(gain, R));
  return {H,     gain,
          U,     covariance,
          W,     sandwich(W, covariance),
          cross, (cross.array().abs() > 1e-9 * scale.array()).any()};
}

// Does the work of covariance_transition().
std::shared_ptr<const CovarianceTransition> compute_transition(const System& truth,
                                                               const System& model,
                                                               const Vector& read,
                                                               const Vector& taken, const Matrix& C,
                                                               const Matrix& P) {
  auto next = covariance_step(model, P, read, taken);
  if (!next || loses_digits(model, *next)) return nullptr;
  const Eigen::Index size = C.rows();
  const Eigen::Index n = P.rows();
  const Eigen::Index carried = size - n;
  const auto step = std::make_shared<CovarianceTransition>();
  Matrix& covariance = step->covariance = C;
  if (model.continuous) {
    Matrix H = Matrix::Zero(n, size);
    H.rightCols(n) = model.continuous->H;
    step->continuous_update = joint_update(covariance, H, identity(n), next->continuous_S,
                                           next->continuous_K, Vector::Ones(n));
  }

  // In the time update, the error moves by e <- F e + (true F - F) x + (true drift - drift) + w.
  const Matrix rows = joint_selection(carried, n, truth.states());
  const Matrix model_rows = rows.bottomRows(n).rightCols(carried);
  Matrix& A = step->A = Matrix::Zero(size, size);
  A.leftCols(carried) = rows * truth.F.rightCols(carried);
  A.bottomLeftCorner(n, carried) -= model.F * model_rows;
  A.bottomRightCorner(n, n) = model.F;
  covariance = sandwich(A, covariance) + sandwich(rows, truth.Q);

  // The innovation is nu = H e + (true H - H) x + (true bias - bias) + v.
  Matrix H(model.channels(), size);
  H.leftCols(carried) = truth.H.rightCols(carried) - model.H * model_rows;
  H.rightCols(n) = model.H;
  step->update = joint_update(covariance, H, truth.R, next->S, next->K, read);
  step->is_steady = scaled_distance(covariance, C) <= steady_tolerance &&
                    scaled_distance(next->P, P) <= steady_tolerance;
  step->filter_step = std::move(*next);
  return step;
}

}  // namespace

Matrix joint_selection(Eigen::Index carried, Eigen::Index states, Eigen::Index all) {
  Matrix rows = Matrix::Zero(carried + states, all);
  rows.topRightCorner(carried, carried).setIdentity();
  rows.bottomLeftCorner(states, states).setIdentity();
  return rows;
}

std::shared_ptr<const CovarianceTransition> covariance_transition(
    const System& truth, const System& model, const Vector& read, const Vector& taken,
    const Matrix& C, const Matrix& P) {
  thread_local Memo<std::shared_ptr<const CovarianceTransition>> memo;
  MemoKey key;
  key.add(truth.F, truth.Q, truth.H, truth.R, model.F, model.Q, model.H, model.R, read, taken, C,
          P);
  if (model.continuous) key.add(model.continuous->H);
  return memo.find_or_compute(key,
                              [&] { return compute_transition(truth, model, read, taken, C, P); });
}

}  // namespace klarm
