#include "host/support/system.hpp"

#include <cmath>

namespace klarm {
namespace {

constexpr double settled = 1e-14;

// The limit of X <- F X (I + Y X)^-1 F' + Q from X = 0. Each pass doubles the number of steps
// (Anderson 1978). `base` + X is the covariance that has to settle.
std::optional<Matrix> limit_by_doubling(Matrix F, Matrix X, Matrix Y, const Matrix& base) {
  const Matrix I = identity(F.rows());
  for (int pass = 0; pass < 60; ++pass) {
    const Matrix W = solve(I + X * Y, I);
    const Matrix next = symmetrised(X + F * W * X * F.transpose());
    if (!next.allFinite()) break;
    // A variance that falls to 0 is measured against where it started.
    if (scaled_distance(base + next.cwiseAbs(), base + X.cwiseAbs()) < settled) return next;
    Y = symmetrised(Y + F.transpose() * Y * W * F);
    F = F * W * F;
    X = next;
  }
  return std::nullopt;
}

std::optional<CovarianceStep> update(const System& s, Matrix predicted) {
  const Matrix S = symmetrised(s.H * predicted * s.H.transpose() + s.R);
  const auto W = whitener(S, 1e-14);
  if (!W) return std::nullopt;
  const Matrix K = (*W * s.H * predicted).transpose() * *W;
  // Joseph's form. P - K S K' cancels, and can turn negative, where a sensor is very precise.
  const Matrix A = identity(s.states()) - K * s.H;
  const Matrix P = symmetrised(A * predicted * A.transpose() + K * s.R * K.transpose());
  return CovarianceStep{S, K, std::move(predicted), P};
}

// The predicted covariance less `start` obeys a Riccati equation of its own, in which S takes the
// place of R. So R may be singular.
std::optional<CovarianceStep> steady_state_from(const System& s, const Matrix& start) {
  const auto first = update(s, start);
  if (!first) return std::nullopt;
  const auto X = limit_by_doubling(s.F * (identity(s.states()) - first->K * s.H),
                                   symmetrised(s.F * first->P * s.F.transpose() + s.Q - start),
                                   s.H.transpose() * solve(first->S, s.H), start);
  if (!X) return std::nullopt;
  const Matrix root = covariance_root(start + *X);  // drops what rounding has made negative
  return update(s, root * root.transpose());
}

// Whether the powers of A grow exponentially, judged at A^(2^24).
bool is_unstable(Matrix A) {
  for (int pass = 0; pass < 24; ++pass) A = A * A;
  return !(A.cwiseAbs().sum() < 1e100);
}

}  // namespace

Discretised discretise(const Matrix& Fc, const Matrix& Qc, double dt) {
  const Eigen::Index n = Fc.rows();
  // exp(-Fc' h) overflows for a stiff system, so start from a short step and double it.
  int doublings = 0;
  std::frexp(Fc.cwiseAbs().colwise().sum().maxCoeff() * dt, &doublings);
  doublings = std::max(doublings, 0);
  const double h = std::ldexp(dt, -doublings);
  const double scale = Qc.isZero(0) ? 1 : Qc.cwiseAbs().maxCoeff() * h;

  Matrix M = Matrix::Zero(3 * n, 3 * n);
  M.topRows(n) << Fc * h, Qc * (h / scale), identity(n);
  M.block(n, n, n, n) = -Fc.transpose() * h;
  const Matrix E = exponential(M);
  Discretised d{E.topLeftCorner(n, n), {}, E.topRightCorner(n, n) * h};
  d.Q = symmetrised(E.block(0, n, n, n) * d.F.transpose() * scale);
  for (int i = 0; i < doublings; ++i) {
    d.Q = symmetrised(d.Q + d.F * d.Q * d.F.transpose());
    d.hold += d.F * d.hold;
    d.F = d.F * d.F;
  }
  return d;
}

std::optional<CovarianceStep> covariance_step(const System& system, const Matrix& P) {
  return update(system, symmetrised(system.F * P * system.F.transpose() + system.Q));
}

std::optional<CovarianceStep> steady_state(const System& system) {
  const int n = system.states();
  if (n == 0) return update(system, {});
  // From P = 0 the doubling only adds, which is accurate in every state's own units. It misses the
  // limit where S starts singular, or where no noise reaches an unstable mode.
  auto steady = steady_state_from(system, system.Q);
  if (!steady || is_unstable(system.F * (identity(n) - steady->K * system.H))) {
    steady = steady_state_from(system, system.Q + identity(n));
  }
  return steady;
}

std::optional<Matrix> stationary_covariance(const System& system) {
  const Matrix zero = Matrix::Zero(system.states(), system.states());
  return limit_by_doubling(system.F, system.Q, zero, zero);
}

}  // namespace klarm
