// A discrete linear system, and the covariances that follow from it.
//
//   x[k] = F x[k-1] + drift + w,  w ~ N(0, Q);      z[k] = H x[k] + v,  v ~ N(0, R)
#pragma once

#include <optional>

#include "host/support/linalg.hpp"

namespace klarm {

// `drift` is B u, and Q has G multiplied in.
struct System {
  Matrix F, Q, H, R;
  Vector drift;

  [[nodiscard]] int states() const { return static_cast<int>(F.rows()); }
  [[nodiscard]] int channels() const { return static_cast<int>(R.rows()); }
};

// Whether a filter's error depends on the state.
inline bool has_gap(const System& truth, const System& filter) {
  return truth.F != filter.F || truth.H != filter.H;
}

struct Discretised {
  Matrix F, Q;
  Matrix hold;  // the integral of exp(Fc t) over the step, which turns B into its discrete form
};

// dx/dt = Fc x + white noise of intensity Qc, sampled every dt. Exact (Van Loan 1978).
Discretised discretise(const Matrix& Fc, const Matrix& Qc, double dt);

// One step of the Kalman filter's covariance.
struct CovarianceStep {
  Matrix S, K;
  Matrix predicted, P;
};

// From the P of the step before. Nothing if S is singular.
std::optional<CovarianceStep> covariance_step(const System& system, const Matrix& P);

// The limit of covariance_step from a positive definite start. Nothing if there is none.
std::optional<CovarianceStep> steady_state(const System& system);

// The solution of P = F P F' + Q. Nothing if the state's variance grows without bound.
std::optional<Matrix> stationary_covariance(const System& system);

}  // namespace klarm
