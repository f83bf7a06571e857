// Small matrices whose zeros and ones are known when the kernel is compiled.
//
// A shape maps (i, j) to a slot in packed storage, or to `zero_slot` or `one_slot`. A symmetric
// shape gives (i, j) and (j, i) the same slot. The host derives every shape, those of intermediate
// results too, so an operation only writes the entries that its destination stores.
#pragma once

#include "kernels/loops.hpp"

namespace klarm::kernel {

inline constexpr int zero_slot = -1, one_slot = -2;

template <int Rows, int Cols>
struct Dense {
  static constexpr int rows = Rows, cols = Cols, size = Rows * Cols, nonzeros = size;
  static constexpr bool symmetric = false;
  static constexpr int slot(int i, int j) { return i * Cols + j; }
};

template <int N>
struct Symmetric {
  static constexpr int rows = N, cols = N, size = N * (N + 1) / 2, nonzeros = N * N;
  static constexpr bool symmetric = true;
  static constexpr int slot(int i, int j) {
    return i < j ? j * (j + 1) / 2 + i : i * (i + 1) / 2 + j;
  }
};

template <int Rows, int Cols, bool IsSymmetric, int Size, int Nonzeros, short... Slots>
struct Sparse {
  static constexpr int rows = Rows, cols = Cols, size = Size, nonzeros = Nonzeros;
  static constexpr bool symmetric = IsSymmetric;
  static constexpr short slots[Rows * Cols] = {Slots...};  // row by row
  static constexpr int slot(int i, int j) { return slots[i * Cols + j]; }
};

template <class Of>
struct Transposed {
  static constexpr int rows = Of::cols, cols = Of::rows, size = Of::size, nonzeros = Of::nonzeros;
  static constexpr bool symmetric = Of::symmetric;
  static constexpr int slot(int i, int j) { return Of::slot(j, i); }
};

// T is Scalar where all runs share the values, and Real where each has its own.
template <class T, class ShapeType>
struct Matrix {
  using Shape = ShapeType;
  T v[Shape::size > 0 ? Shape::size : 1];

  KLARM_INLINE Real at(int slot) const { return slot == one_slot ? real(1) : real(v[slot]); }
};

template <int N>
using Vector = Matrix<Real, Dense<N, 1>>;

template <class M>
struct ShapeTrait {
  using Type = typename M::Shape;
};
template <class M>
struct ShapeTrait<const M&> : ShapeTrait<M> {};
template <class M>
using ShapeOf = typename ShapeTrait<M>::Type;

template <class M>
struct TransposedView {
  using Shape = Transposed<typename M::Shape>;
  const M& of;

  KLARM_INLINE Real at(int slot) const { return of.at(slot); }
};

template <class M>
KLARM_INLINE TransposedView<M> transposed(const M& matrix) {
  return {matrix};
}

// (row, column, slot) of each nonzero; of a symmetric shape, those of the lower triangle.
template <class A>
struct Entries {
  static constexpr int cost = A::nonzeros;
  template <class Emit>
  static constexpr void terms(const Emit& emit) {
    for (int i = 0; i < A::rows; ++i) {
      for (int j = 0; j < (A::symmetric ? i + 1 : A::cols); ++j) {
        if (A::slot(i, j) != zero_slot) emit(i, j, A::slot(i, j));
      }
    }
  }
};

// (slot in C, slot in A, 0) wherever both have an entry. A vector A stands for a diagonal matrix
// if OnDiagonal is set.
template <class C, class A, bool OnDiagonal = false>
struct CommonEntries {
  static constexpr int cost = A::nonzeros;
  template <class Emit>
  static constexpr void terms(const Emit& emit) {
    for (int i = 0; i < A::rows; ++i) {
      for (int j = 0; j < (C::symmetric && !OnDiagonal ? i + 1 : A::cols); ++j) {
        const int c = C::slot(i, OnDiagonal ? i : j), a = A::slot(i, j);
        if (c != zero_slot && a != zero_slot) emit(c, a, 0);
      }
    }
  }
};

// The slots of C(i, j), A(i, k) and B(k, j) for each term of C = A B.
template <class C, class A, class B>
struct ProductTerms {
  static constexpr int by_a = A::nonzeros * B::cols, by_b = A::rows * B::nonzeros;
  static constexpr int cost = by_a < by_b ? by_a : by_b;
  template <class Emit>
  static constexpr void terms(const Emit& emit) {
    for (int i = 0; i < A::rows; ++i) {
      for (int k = 0; k < A::cols; ++k) {
        const int a = A::slot(i, k);
        if (a == zero_slot) continue;
        for (int j = 0; j < (C::symmetric ? i + 1 : B::cols); ++j) {
          const int c = C::slot(i, j), b = B::slot(k, j);
          if (c != zero_slot && b != zero_slot) emit(c, a, b);
        }
      }
    }
  }
};

// Filled with -0, because the compiler may drop an addition of -0 but not one of +0.
template <class Shape>
KLARM_INLINE Matrix<Real, Shape> zeros() {
  Matrix<Real, Shape> result;
  for_range<(Shape::size > 0 ? Shape::size : 1)>(
      [&](int i) KLARM_LAMBDA { result.v[i] = real(Scalar(-0.0)); });
  return result;
}

template <class Shape, class A>
KLARM_INLINE void add(Matrix<Real, Shape>& C, const A& term) {
  for_terms<CommonEntries<Shape, typename A::Shape>>([&](int c, int a, int)
                                                         KLARM_LAMBDA { C.v[c] += term.at(a); });
}

template <class Shape, class A>
KLARM_INLINE void add_to_diagonal(Matrix<Real, Shape>& C, const A& diagonal) {
  for_terms<CommonEntries<Shape, typename A::Shape, true>>(
      [&](int c, int a, int) KLARM_LAMBDA { C.v[c] += diagonal.at(a); });
}

// The same values in another shape, one for each run.
template <class Shape, class A>
KLARM_INLINE Matrix<Real, Shape> as(const A& from) {
  auto result = zeros<Shape>();
  add(result, from);
  return result;
}

// C += Sign A B
template <int Sign = 1, class Shape, class A, class B>
KLARM_INLINE void add_product(Matrix<Real, Shape>& C, const A& left, const B& right) {
  for_terms<ProductTerms<Shape, typename A::Shape, typename B::Shape>>(
      [&](int c, int a, int b) KLARM_LAMBDA {
        if (a == one_slot || b == one_slot) {
          const Real other = a == one_slot ? right.at(b) : left.at(a);
          C.v[c] = Sign > 0 ? C.v[c] + other : C.v[c] - other;
        } else {
          C.v[c] = Sign > 0 ? fma(left.at(a), right.at(b), C.v[c])
                            : fnma(left.at(a), right.at(b), C.v[c]);
        }
      });
}

template <class Shape, class A, class B>
KLARM_INLINE Matrix<Real, Shape> product(const A& left, const B& right) {
  auto result = zeros<Shape>();
  add_product(result, left, right);
  return result;
}

template <class A, int N>
KLARM_INLINE Vector<A::Shape::rows> times(const A& matrix, const Vector<N>& x) {
  return product<Dense<A::Shape::rows, 1>>(matrix, x);
}

template <class A, class B>
KLARM_INLINE Real dot(const A& left, const B& right) {
  return product<Dense<1, 1>>(transposed(left), right).v[0];
}

// Gives the runs in `mask` the values of `other`.
template <class Condition, class Shape>
KLARM_INLINE void replace(Condition mask, Matrix<Real, Shape>& C,
                          const Matrix<Real, Shape>& other) {
  for_range<Shape::size>([&](int i) KLARM_LAMBDA { C.v[i] = select(mask, other.v[i], C.v[i]); });
}

}  // namespace klarm::kernel
