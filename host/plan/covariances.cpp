// This file runs the Riccati recursion of a Kalman filter, detects its convergence, and explains
// why a filter is refused if its covariances become singular or overflow.
#include "host/plan/covariances.hpp"

#include <fmt/format.h>

#include "host/math/memo.hpp"
#include "host/math/square_root.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

constexpr double convergence_tolerance = 1e-13;
constexpr double min_pivot = 1e-12;  // the smallest relative Cholesky pivot of an invertible P

// Returns whether some variance has dropped to zero. Rounding leaves such a variance at a tiny
// fraction of its value `before`, and not at exactly 0.
bool has_collapsed(const Vector& variances, const Vector& before) {
  return (variances.array() <= 1e-24 * before.array()).any();
}

// Throws the InputError that explains why step k failed. `P` is the covariance before the step, and
// `has_noise` says whether R is positive definite on the channels that are read.
[[noreturn]] void refuse_step(const ComponentSpec& owner, const Matrix& P, int k, bool has_noise) {
  const auto refuse = [&](const char* what, const char* hint) {
    return InputError(owner.where,
                      fmt::format("the filter {} {} at step {}.", in_quotes(owner.name), what, k),
                      hint);
  };
  if (!(P.cwiseAbs().sum() < 1e200)) {
    throw refuse(
        "has a covariance P that overflows",
        "H does not observe some unstable state. Add a channel that does, or shorten the horizon.");
  }
  if (has_noise) {
    throw refuse("has a covariance P so large that R is lost in the rounding of S = H P H' + R",
                 "Some state grows while no channel observes it. Add a channel that does, or "
                 "shorten the horizon.");
  }
  throw refuse(
      "has a singular innovation covariance S = H P H' + R",
      "Some reading would be known exactly beforehand. Give R noise on that channel, or drop "
      "a channel that repeats others.");
}

// Returns whether two steps have the same covariances, to the tolerance of convergence.
bool are_alike(const CovarianceStep& a, const CovarianceStep& b) {
  return scaled_distance(a.predicted, b.predicted) < convergence_tolerance &&
         scaled_distance(a.continuous_S, b.continuous_S) < convergence_tolerance;
}

}  // namespace

Matrix error_whitener(const CovarianceStep& step) {
  thread_local Memo<Matrix> whiteners;
  MemoKey key;
  key.add(step.P);
  return whiteners.find_or_compute(key, [&]() -> Matrix {
    return whitener(step.P, min_pivot).value_or(Matrix::Zero(step.P.rows(), step.P.rows()));
  });
}

double log_determinant(const CovarianceStep& step) {
  const double of_readings = step.S_whitener.size() > 0
                                 ? -2 * step.S_whitener.diagonal().array().log().sum()
                                 : log_determinant(step.S);
  return of_readings + log_determinant(step.continuous_S);
}

// Runs the recursion until it repeats with the period of the model and the sensors' schedule,
// reaches the last step, or fills the memory allowed. It works on a square root of P if the prior
// is so wide that an update of P itself would lose its digits.
Covariances::Covariances(const RiccatiProblem& problem) {
  const std::size_t dimension = problem.system.first().states() + problem.system.first().channels();
  step_bytes_ = sizeof(CovarianceStep) + 2 * dimension * dimension * sizeof(double);
  // A large model may use more memory. Without the table each run would carry its own covariance,
  // which costs n times as much work.
  const std::size_t max_steps =
      std::clamp(2048 * step_bytes_, std::size_t{12} << 20, std::size_t{512} << 20) / step_bytes_;
  StepCycle step_cycle = problem.system.step_cycle() | problem.read.step_cycle();
  if (!problem.excluded.empty()) step_cycle = step_cycle | StepCycle{problem.excluded_from - 1, 1};

  std::vector<CovarianceStep> steps;
  // This holds each channel's innovation variance at its latest reading.
  Vector last_S = Vector::Zero(problem.read.first().size());
  int period = 1;
  std::optional<SquareRootRecursion> root_recursion;
  if (prior_ratio(problem.system.at(problem.steps.first), problem.P,
                  problem.read.step_cycle().period) > wide_prior_ratio)
    root_recursion.emplace(problem.P);
  for (int k = problem.steps.first; steps.size() < max_steps && !is_complete_; ++k) {
    const Matrix& P = steps.empty() ? problem.P : steps.back().P;
    const Vector& read = problem.read.at(k);
    Vector taken = read;  // the channels that the update uses
    for (const int j : problem.excluded) taken(j) *= k < problem.excluded_from ? 1 : 0;
    const System& system = problem.system.at(k);
    auto step = root_recursion ? root_recursion->step(system, read, taken)
                               : covariance_step(system, P, read, taken);
    if (!step || has_collapsed(step->S.diagonal(), last_S.cwiseProduct(read))) {
      const bool has_noise = whitener(masked(system.R, read), 1e-14).has_value();
      if (!step || !has_noise) refuse_step(problem.owner, P, k, has_noise);
    }
    if (root_recursion && !whitener(step->S, 1e-13)) needs_root_of_S_ = true;
    for (Eigen::Index j = 0; j < read.size(); ++j)
      last_S(j) = read(j) != 0 ? step->S(j, j) : last_S(j);
    track_invertible_range(*step, k, problem.steps.last);
    if (k - step_cycle.period > step_cycle.lead && std::ssize(steps) >= step_cycle.period &&
        are_alike(steps[steps.size() - step_cycle.period], *step)) {
      is_complete_ = true;
      period = step_cycle.period;
    } else {
      is_complete_ = k == problem.steps.last;
      steps.push_back(std::move(*step));
    }
  }
  steps_ = {std::move(steps), period};
}

// Keeps track of the first unbroken range of steps at which P is invertible.
void Covariances::track_invertible_range(const CovarianceStep& step, int k, int last) {
  const bool is_invertible = is_positive_definite(step.P, min_pivot) &&
                             !has_collapsed(step.P.diagonal(), step.predicted.diagonal()) &&
                             (step.P.diagonal().array() > 1e-250).all();
  if (is_invertible && invertible_.first == never) invertible_ = {k, last};
  if (!is_invertible && invertible_.last >= k) invertible_.last = k - 1;
}

}  // namespace klarm
