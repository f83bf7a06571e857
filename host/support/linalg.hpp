// Dense decompositions in double. They are gathered here because each takes seconds to compile.
#pragma once

#include <Eigen/Core>
#include <optional>

namespace klarm {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;

Matrix identity(Eigen::Index n);
Matrix symmetrised(const Matrix& A);

// A with unit diagonal, so that tests of rank do not depend on the states' units. A row whose
// diagonal is not positive becomes 0.
Matrix correlation(const Matrix& A);

// The largest |A_ij - B_ij| / sqrt(A_ii A_jj), for covariances.
double scaled_distance(const Matrix& A, const Matrix& B);

// W with W W' = A, for A positive semidefinite. Column j is 0 unless j was a pivot, and a row that
// is correlated with no other keeps only its diagonal.
Matrix covariance_root(const Matrix& A);

// The lower triangular W with W A W' = I; nothing if a pivot of correlation(A) is below `least`.
std::optional<Matrix> whitener(const Matrix& A, double least = 0);

// A^-1 B
Matrix solve(const Matrix& A, const Matrix& B);

struct Spectrum {
  Vector values;  // ascending
  Matrix vectors;
};
Spectrum symmetric_spectrum(const Matrix& A);

Matrix exponential(const Matrix& A);

}  // namespace klarm
