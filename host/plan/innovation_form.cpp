// This file computes the coefficients of the energy nu' S^-1 nu of an innovation nu, and of its
// log-likelihood ratio, in the form |quadratic nu|^2 + linear' nu + constant.
#include "host/plan/innovation_form.hpp"

#include <cmath>

#include "host/math/memo.hpp"

namespace klarm {
namespace {

// Returns the form of ln N(nu; mean, S1) - ln N(nu; 0, S), where S1 = S + diag(variance). Let
// D D' = diag(variance) and M = I + D' S^-1 D. Then det S1 / det S = det M, and Woodbury's identity
// gives S^-1 - S1^-1 = S^-1 D M^-1 D' S^-1. This form subtracts no nearly equal numbers, however
// weak the anomaly is.
InnovationForm compute_log_ratio_form(const Matrix& S, const Vector& mean, const Vector& variance,
                                      const std::vector<int>& channels) {
  const Vector deviations = variance.cwiseSqrt();
  const Matrix D = rows_of(deviations.asDiagonal(), channels).transpose();
  const Matrix S_inverse_D = solve(S, D);
  const Matrix W = whitener(identity(D.cols()) + D.transpose() * S_inverse_D).value();
  const Vector linear = solve(S + D * D.transpose(), mean);
  return {W * S_inverse_D.transpose() * std::sqrt(0.5), linear,
          W.diagonal().array().log().sum() - mean.dot(linear) / 2};
}

}  // namespace

InnovationForm energy_form(const CovarianceStep& step, const std::vector<int>& channels) {
  const Vector chosen =
      indicator(channels, static_cast<int>(step.S.rows())).cwiseProduct(step.read);
  return {chosen.asDiagonal() * whitener(masked(step.S, chosen)).value(),
          Vector::Zero(step.S.rows()), 0};
}

InnovationForm log_ratio_form(const CovarianceStep& step, const Hypothesis& hypothesis, int k) {
  const Vector mean = hypothesis.mean.at(k).cwiseProduct(step.read);
  const Vector variance = hypothesis.variance.at(k).cwiseProduct(step.read);
  thread_local Memo<InnovationForm> forms;
  MemoKey key;
  key.add(step.S, mean, variance, hypothesis.channels);
  return forms.find_or_compute(
      key, [&] { return compute_log_ratio_form(step.S, mean, variance, hypothesis.channels); });
}

}  // namespace klarm
