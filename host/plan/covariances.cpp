#include "host/plan/covariances.hpp"

#include <fmt/format.h>

#include "host/support/error.hpp"

namespace klarm {
namespace {

constexpr double settled = 1e-13, least_pivot = 1e-12;

// Rounding leaves a variance that is 0 in truth at a tiny share of what it was before.
bool has_collapsed(const Vector& variances, const Vector& before) {
  return (variances.array() <= 1e-24 * before.array()).any();
}

}  // namespace

Matrix error_whitener(const CovarianceStep& step) {
  return whitener(step.P, least_pivot).value_or(Matrix::Zero(step.P.rows(), step.P.rows()));
}

Covariances::Covariances(const Filter& filter, int horizon) {
  const System& system = filter.model.system;
  const std::size_t side = system.states() + system.channels();
  step_bytes_ = sizeof(CovarianceStep) + 2 * side * side * sizeof(double);
  // A large model gets more room, since a covariance for each run would cost it a factor of n.
  const std::size_t table_budget =
      std::clamp(2048 * step_bytes_, std::size_t{8} << 20, std::size_t{512} << 20);
  Matrix P = filter.model.P0;
  for (int k = 1; bytes() < table_budget && !is_complete_; ++k) {
    const auto step = covariance_step(system, P);
    if (!step || (k > 1 && has_collapsed(step->S.diagonal(), steps_.back().S.diagonal()))) {
      const bool overflows = !(P.cwiseAbs().sum() < 1e200);
      throw InputError(
          filter.where,
          fmt::format("the filter {} {} at step {}.", in_quotes(filter.name),
                      overflows ? "has a covariance P that overflows"
                                : "has a singular innovation covariance S = H P H' + R",
                      k),
          overflows ? "H does not observe some unstable state. Add a channel that does, or shorten "
                      "the horizon."
                    : "Some reading would be known exactly beforehand. Give R noise on that "
                      "channel, drop a "
                      "channel that repeats others, or make a huge P0 smaller.");
    }
    const Matrix next = system.F * step->P * system.F.transpose() + system.Q;
    is_complete_ = k == horizon || scaled_distance(step->predicted, next) < settled;
    const bool is_invertible = whitener(step->P, least_pivot) &&
                               !has_collapsed(step->P.diagonal(), step->predicted.diagonal()) &&
                               (step->P.diagonal().array() > 1e-250).all();
    if (is_invertible && first_invertible_ == never)
      first_invertible_ = k, last_invertible_ = horizon;
    if (!is_invertible && last_invertible_ >= k) last_invertible_ = k - 1;
    P = step->P;
    steps_.push_back(*step);
  }
}

}  // namespace klarm
