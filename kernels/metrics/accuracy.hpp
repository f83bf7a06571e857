// Measures a filter's accuracy in each run. Here e is the estimation error, P is the filter's
// covariance of e, and nu is the innovation, with the covariance S. The following quantities are
// summed over the steps after the burn-in, if the campaign asks for them, and are stored in this
// order: the squared error |e|^2, the squared errors of chosen states and of chosen groups of
// states, the NIS nu' S^-1 nu, and the NEES e' P^-1 e. After those sums come the squared errors
// of chosen sets of states at the horizon. This file also records the first step at which the error
// exceeds the alert limit, which is the largest error that the campaign tolerates.
//
// A long sum in single precision stops growing. Each sum therefore runs in a register for at most
// 64 steps, and is then added to a total in the run's memory. That total is the sum of two
// numbers, `high` and `low`, where `low` keeps the rounding error of `high` (Knuth's two-sum).
#pragma once

#include "kernels/linalg/product.hpp"
#include "kernels/model/context.hpp"

namespace klarm::kernel {

inline constexpr int flush_steps = 64;

// Returns the squared norm of the entries of e that the sparsity pattern States marks.
template <class States, int N>
KLARM_INLINE Real squared_norm_over(const Vector<N>& e) {
  Real square = real(0);
  for_terms<Entries<States>>([&](int i, int, int)
                                 KLARM_LAMBDA { square = fma(e.v[i], e.v[i], square); });
  return square;
}

// Writes step k to the word `at` of the runs in `where`, unless that word already holds a step.
KLARM_INLINE void record_first_step(const Context& c, int at, Mask where, int k) {
  const Int first = c.memory.integer(at);
  c.memory.set(at, select(where & (first == 0), to_int(k), first));
}

// Adds `sums` to their totals, which lie in memory from the word `first` on, and clears them.
template <int Count>
KLARM_INLINE void flush_sums(const Context& c, int first, Vector<Count>& sums) {
  for_range<Count>([&](int i) KLARM_LAMBDA {
    Real& high = c.memory.real(first + i * word::per_sum);
    Real& low = c.memory.real(first + i * word::per_sum + 1);
    const Real total = high + sums.v[i];
    // `added` is the part of the sum that `total` received despite rounding.
    const Real added = total - high;
    const Real rounding_error = low + ((high - (total - added)) + (sums.v[i] - added));
    high = total + rounding_error;
    low = rounding_error - (high - total);
    sums.v[i] = real(0);
  });
}

// The sums of one filter, whose Params are given.
template <class Params>
struct Accuracy {
  // These two types are sparsity patterns, whose nonzero entries mark entries of e.
  using Chosen = typename Params::ChosenStates;
  using Groups = typename Params::ChosenGroups;  // a row for each group, which marks its states
  using FinalSets = typename Params::FinalSets;  // likewise, for the errors at the horizon
  // These are the positions of the sums in the vector `State`. Each flag Params::sums_* counts as 1
  // if that sum is wanted, and as 0 otherwise.
  static constexpr int first_state = Params::sums_error;
  static constexpr int first_group = first_state + Chosen::nonzeros;
  static constexpr int nis = first_group + Groups::rows;
  static constexpr int nees = nis + Params::sums_nis;
  static constexpr int count = nees + Params::sums_nees;

  using State = Vector<count>;

  // Adds one step to the sums. `step_nees` is a function, which is called only if the NEES is
  // wanted and P is invertible at this step.
  template <class Nees>
  KLARM_INLINE static void step(const Context& c, State& sums, const Vector<Params::n>& e,
                                Real step_nis, const Nees& step_nees) {
    if constexpr (Params::sums_error) sums.v[0] += dot(e, e);
    for_terms<Entries<Chosen>>([&](int i, int, int slot) KLARM_LAMBDA {
      sums.v[first_state + slot] = fma(e.v[i], e.v[i], sums.v[first_state + slot]);
    });
    for_terms<Entries<Groups>>([&](int group, int i, int) KLARM_LAMBDA {
      sums.v[first_group + group] = fma(e.v[i], e.v[i], sums.v[first_group + group]);
    });
    if constexpr (Params::sums_nis) sums.v[nis] += step_nis;
    if constexpr (Params::sums_nees) {
      const Params& p = c.params<Params>();
      if (c.k >= p.nees_first && c.k <= p.nees_last) sums.v[nees] += step_nees();
    }
  }

  // Records step c.k in the runs in which `e` exceeds the alert limit for the first time. It is the
  // estimation error, or the true state's deviation if the campaign limits that.
  KLARM_INLINE static void check_alert_limit(const Context& c, const Vector<Params::n>& e) {
    if constexpr (Params::AlertStates::nonzeros > 0) {
      const Params& p = c.params<Params>();
      const Real square = squared_norm_over<typename Params::AlertStates>(e);
      // The comparison is negated so that a NaN also exceeds the limit.
      const Mask exceeds_limit = !(square <= p.alert_square);
      // In a SIMD vector, a branch on the errors would often be mispredicted.
      if (c.k >= p.alert_start && (lanes > 1 || any(exceeds_limit)))
        record_first_step(c, p.filter_word + word::of<Record::exceeded>, exceeds_limit, c.k);
    }
  }

  // Stores the squared errors of the final sets. It is called once, at the horizon.
  KLARM_INLINE static void record_final_errors([[maybe_unused]] const Context& c,
                                               [[maybe_unused]] const Vector<Params::n>& e) {
    if constexpr (FinalSets::rows > 0) {
      const int first = c.params<Params>().record_word + count * word::per_sum;
      for_terms<Entries<FinalSets>>([&](int set, int i, int) KLARM_LAMBDA {
        Real& square = c.memory.real(first + set * word::per_sum);
        square = fma(e.v[i], e.v[i], square);
      });
    }
  }

  // Adds the sums to their totals in memory, and clears the sums.
  KLARM_INLINE static void flush(const Context& c, State& sums) {
    flush_sums(c, c.params<Params>().record_word, sums);
  }
};

}  // namespace klarm::kernel
