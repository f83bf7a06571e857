#include "host/plan/innovation_form.hpp"

#include <cmath>

namespace klarm {
namespace {

Matrix columns(const Matrix& A, const std::vector<int>& chosen) {
  return A(Eigen::seqN(0, A.rows()), chosen);
}

}  // namespace

InnovationForm energy_form(const Matrix& S, const std::vector<int>& channels) {
  const Matrix chosen = columns(identity(S.rows()), channels).transpose();
  return {whitener(S(channels, channels)).value() * chosen, Vector::Zero(S.rows()), 0};
}

// With S1 = S + D D' and M = I + D' S^-1 D, Woodbury's identity gives S^-1 - S1^-1 as
// S^-1 D M^-1 D' S^-1, and det S1 / det S = det M. Nothing cancels, however weak the anomaly.
InnovationForm log_ratio_form(const Matrix& S, const Hypothesis& hypothesis) {
  const Matrix D = columns(hypothesis.variance.cwiseSqrt().asDiagonal(), hypothesis.channels);
  const Matrix S_inverse_D = solve(S, D);
  const Matrix W = whitener(identity(D.cols()) + D.transpose() * S_inverse_D).value();
  const Vector linear = solve(S + D * D.transpose(), hypothesis.mean);
  return {W * S_inverse_D.transpose() * std::sqrt(0.5), linear,
          W.diagonal().array().log().sum() - hypothesis.mean.dot(linear) / 2};
}

}  // namespace klarm
