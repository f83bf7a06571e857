// What every part of a trial can reach: its constants, its row of the table and the runs' memory.
#pragma once

#include "kernels/loops.hpp"
#include "kernels/philox.hpp"

namespace klarm::kernel {

// The words of one pack of runs. Neighbouring runs are neighbours in memory.
struct Memory {
  Real* first;
  int stride;

  KLARM_INLINE static Memory of_pack(const Launch& launch, int pack) {
#ifdef __CUDACC__
    return {static_cast<Real*>(launch.memory) + pack, launch.stride};
#else
    return {static_cast<Real*>(launch.memory) + U64(pack) * U64(launch.words), 1};
#endif
  }

  KLARM_INLINE Real& real(int word) const { return first[U64(U32(word)) * U32(stride)]; }
  KLARM_INLINE Int whole(int word) const { return bit_cast<Int>(real(word)); }
  KLARM_INLINE void set(int word, Int value) const { real(word) = bit_cast<Real>(value); }

  template <class State>
  struct Words {
    Real at[sizeof(State) / sizeof(Real)];
  };

  // On a GPU, an index that is not a constant would keep the state out of the registers.
  template <class State, class Body>
  KLARM_INLINE static void each_word(const Body& body) {
    constexpr int words = sizeof(State) / sizeof(Real);
    if constexpr (lanes == 1 && words <= unroll_budget / 4) {
      unrolled_range(body, typename UpTo<words>::Type{});
    } else {
      KLARM_KEEP_ROLLED
      for (int i = 0; i < words; ++i) body(i);
    }
  }

  template <class State>
  KLARM_INLINE State load(int word) const {
    Words<State> words;
    const Real* from = &real(word);
    each_word<State>([&](int i) KLARM_LAMBDA { words.at[i] = *from, from += stride; });
    return bit_cast<State>(words);
  }

  template <class State>
  KLARM_INLINE void store(int word, const State& state) const {
    const auto words = bit_cast<Words<State>>(state);
    Real* to = &real(word);
    each_word<State>([&](int i) KLARM_LAMBDA { *to = words.at[i], to += stride; });
  }
};

// Values whose number is not compiled in. They lie behind the Params.
struct List {
  int offset, size;
};

struct Context {
  const char* constants;
  const char* row;
  Memory memory;
  Philox bits;
  int k;
  Scalar* matrices;  // the run's own, on the staged path

  template <class Params>
  KLARM_INLINE const Params& params() const {
    return *reinterpret_cast<const Params*>(constants + Params::offset);
  }

  // What the host has computed for step k.
  template <class Params>
  KLARM_INLINE const typename Params::Step& tabulated() const {
    return *reinterpret_cast<const typename Params::Step*>(row + Params::Step::offset);
  }

  KLARM_INLINE Scalar item(const List& list, int index) const {
    return reinterpret_cast<const Scalar*>(bits.launch.params + list.offset)[index];
  }
};

}  // namespace klarm::kernel
