// What every part of a trial can reach: its constants, its row of the table and the runs' memory.
#pragma once

#include "kernels/philox.hpp"

namespace klarm::kernel {

// The runs of a tile lie side by side in each word: one pack on a CPU, one warp on a GPU.
#ifdef __CUDACC__
inline constexpr int packs_per_tile = 32;
#else
inline constexpr int packs_per_tile = 1;
#endif

// The words of one pack of runs.
struct Memory {
  Real* first;

  KLARM_INLINE Real& real(int word) const { return first[word * packs_per_tile]; }
  KLARM_INLINE Int whole(int word) const { return bit_cast<Int>(real(word)); }
  KLARM_INLINE void set(int word, Int value) const { real(word) = bit_cast<Real>(value); }

  template <class State>
  struct Words {
    Real at[sizeof(State) / sizeof(Real)];
  };

  template <class State>
  KLARM_INLINE State load(int word) const {
    Words<State> words;
    for (Real& value : words.at) value = real(word++);
    return bit_cast<State>(words);
  }

  template <class State>
  KLARM_INLINE void store(int word, const State& state) const {
    const auto words = bit_cast<Words<State>>(state);
    for (const Real& value : words.at) real(word++) = value;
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
    return reinterpret_cast<const Scalar*>(constants + list.offset)[index];
  }
};

}  // namespace klarm::kernel
