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
  static constexpr bool symmetric = false, has_ones = false;
  static constexpr int slot(int i, int j) { return i * Cols + j; }
};

template <int N>
struct Symmetric {
  static constexpr int rows = N, cols = N, size = N * (N + 1) / 2, nonzeros = N * N;
  static constexpr bool symmetric = true, has_ones = false;
  static constexpr int slot(int i, int j) {
    return i < j ? j * (j + 1) / 2 + i : i * (i + 1) / 2 + j;
  }
};

template <int Rows, int Cols, bool IsSymmetric, int Size, int Nonzeros, short... Slots>
struct Sparse {
  static constexpr int rows = Rows, cols = Cols, size = Size, nonzeros = Nonzeros;
  static constexpr bool symmetric = IsSymmetric, has_ones = !IsSymmetric && Size < Nonzeros;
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
  // Mutable only because GCC 12 leaves in memory any struct that is wholly const.
  mutable T v[Shape::size > 0 ? Shape::size : 1];

  KLARM_INLINE Real at(int slot) const {
    return Shape::has_ones && slot == one_slot ? real(1) : real(v[slot]);
  }
  KLARM_INLINE Real entry(int i, int j) const {
    return Shape::slot(i, j) == zero_slot ? real(0) : at(Shape::slot(i, j));
  }
  // For a shape that stores every entry.
  KLARM_INLINE T& operator()(int i, int j) { return v[Shape::slot(i, j)]; }
  KLARM_INLINE const T& operator()(int i, int j) const { return v[Shape::slot(i, j)]; }
};

// A dense matrix that lies in a List, row by row.
template <int Rows, int Cols>
struct Listed {
  using Shape = Dense<Rows, Cols>;
  const Scalar* v;

  KLARM_INLINE Real at(int slot) const { return real(v[slot]); }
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

// A row vector with the zeros of one row of a shape.
template <int Row, class Of>
struct RowPattern {
  static constexpr int rows = 1, cols = Of::cols, size = cols, nonzeros = cols;
  static constexpr bool symmetric = false, has_ones = false;
  static constexpr int slot(int /*i*/, int j) {
    return Of::slot(Row, j) == zero_slot ? zero_slot : j;
  }
};

// One row of a matrix.
template <int Row, class M>
struct RowView {
  struct Shape {
    static constexpr int rows = 1, cols = M::Shape::cols, nonzeros = cols;
    static constexpr bool symmetric = false;
    static constexpr int slot(int /*i*/, int j) { return M::Shape::slot(Row, j); }
  };
  const M& of;

  KLARM_INLINE Real at(int slot) const { return of.at(slot); }
};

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

// The slots of C(i, j), A(i, k) and B(k, j) for each term of C = A B. A symmetric C takes its upper
// triangle: F is often upper triangular, and F P F' then needs only the upper triangle of F P.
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
        for (int j = C::symmetric ? i : 0; j < B::cols; ++j) {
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

template <int Sign>
KLARM_INLINE Real add_term(Real a, Real b, Real sum) {
  return Sign > 0 ? fma(a, b, sum) : fnma(a, b, sum);
}

template <class Shape>
inline constexpr bool is_full = Shape::nonzeros == Shape::rows* Shape::cols;

// For large full matrices. A tile of C stays in registers while k runs, so that an entry of A or B
// is loaded once for several terms. Each entry still adds its terms in the order of k. At the edges
// a tile repeats the last row or column.
template <int Sign, class Shape, class A, class B>
KLARM_INLINE void add_product_in_tiles(Matrix<Real, Shape>& C, const A& left, const B& right) {
  constexpr int width = Shape::cols > 1 ? 3 : 1, height = Shape::cols > 1 ? 4 : 8;
  for (int top = 0; top < Shape::rows; top += height) {
    for (int side = 0; side < Shape::cols && (!Shape::symmetric || side < top + height);
         side += width) {
      const auto row = [&](int t) KLARM_LAMBDA {
        return top + t / width < Shape::rows ? top + t / width : Shape::rows - 1;
      };
      const auto column = [&](int t) KLARM_LAMBDA {
        return side + t % width < Shape::cols ? side + t % width : Shape::cols - 1;
      };
      Real sums[height * width];
      for_range<height * width>(
          [&](int t) KLARM_LAMBDA { sums[t] = C.v[Shape::slot(row(t), column(t))]; });
      KLARM_KEEP_ROLLED
      for (int k = 0; k < A::Shape::cols; ++k) {
        for_range<height * width>([&](int t) KLARM_LAMBDA {
          sums[t] = add_term<Sign>(left.at(A::Shape::slot(row(t), k)),
                                   right.at(B::Shape::slot(k, column(t))), sums[t]);
        });
      }
      for_range<height * width>([&](int t) KLARM_LAMBDA {
        if (!Shape::symmetric || column(t) <= row(t)) C.v[Shape::slot(row(t), column(t))] = sums[t];
      });
    }
  }
}

// C += Sign A B
template <int Sign = 1, class Shape, class A, class B>
KLARM_INLINE void add_product(Matrix<Real, Shape>& C, const A& left, const B& right) {
  using Terms = ProductTerms<Shape, typename A::Shape, typename B::Shape>;
  if constexpr (Terms::cost > unroll_budget && is_full<Shape> && is_full<typename A::Shape> &&
                is_full<typename B::Shape>) {
    add_product_in_tiles<Sign>(C, left, right);
  } else {
    for_terms<Terms>([&](int c, int a, int b) KLARM_LAMBDA {
      if (a == one_slot || b == one_slot) {
        const Real other = a == one_slot ? right.at(b) : left.at(a);
        C.v[c] = Sign > 0 ? C.v[c] + other : C.v[c] - other;
      } else {
        C.v[c] = add_term<Sign>(left.at(a), right.at(b), C.v[c]);
      }
    });
  }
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

template <int N>
KLARM_INLINE Vector<N> filled(Real value) {
  auto result = zeros<Dense<N, 1>>();
  for_range<N>([&](int i) KLARM_LAMBDA { result.v[i] = value; });
  return result;
}

template <int N>
KLARM_INLINE Vector<N> difference(Vector<N> a, const Vector<N>& b) {
  for_range<N>([&](int i) KLARM_LAMBDA { a.v[i] -= b.v[i]; });
  return a;
}

template <int First, int Size, int N>
KLARM_INLINE Vector<Size> segment(const Vector<N>& all) {
  auto result = zeros<Dense<Size, 1>>();
  for_range<Size>([&](int i) KLARM_LAMBDA { result.v[i] = all.v[First + i]; });
  return result;
}

// With zeros at the end.
template <int Size, int N>
KLARM_INLINE Vector<Size> extended(const Vector<N>& start) {
  auto result = zeros<Dense<Size, 1>>();
  for_range<N>([&](int i) KLARM_LAMBDA { result.v[i] = start.v[i]; });
  return result;
}

}  // namespace klarm::kernel
