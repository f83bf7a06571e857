// Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) at the addresses of launch.hpp.
//
// Only the run differs between lanes, so the first rounds are templates: a word stays a scalar
// until a lane reaches it, and the compiler hoists what does not depend on the block.
#pragma once

#include "kernels/lanes.hpp"

namespace klarm::kernel {

KLARM_INLINE U64 multiply_low(U64 a, U32 factor) { return U64(U32(a)) * factor; }

// Four 32-bit words. Where a lane is wider, its high half holds leftovers.
template <class A, class B = A, class C = B, class D = B>
struct Counter {
  A a;
  B b;
  C c;
  D d;
};

template <class A, class B, class C, class D>
KLARM_INLINE auto philox_round(const Counter<A, B, C, D>& x, const U64 (&key)[2]) {
  const auto p = multiply_low(x.a, 0xD2511F53);
  const auto q = multiply_low(x.c, 0xCD9E8D57);
  const auto first = C(q >> 32) ^ x.b ^ SharedWide(key[0]);
  const auto third = A(p >> 32) ^ x.d ^ SharedWide(key[1]);
  return Counter<decltype(+first), C, decltype(+third), A>{first, C(q), third, A(p)};
}

struct Block {
  Word word[4];
};

// The random bits of a pack of runs.
struct Philox {
  const Launch& launch;
  Word run;

  // Count blocks from `first` on, side by side so that their latencies overlap.
  template <int Count>
  KLARM_INLINE void blocks(int purpose, int octet, int first, Block (&out)[Count]) const {
    const SharedWide tag = U32(purpose) << 16 | U32(launch.first_run >> 32);
    const auto& keys = launch.keys;
    Counter<Wide> x[Count * halves];
    KLARM_UNROLL
    for (int i = 0; i < Count * halves; ++i) {
      const Counter<Wide, SharedWide> address{half_of(run, i % halves), U32(first + i / halves),
                                              U32(octet), tag};
      x[i] = philox_round(philox_round(philox_round(address, keys[0]), keys[1]), keys[2]);
    }
    KLARM_UNROLL
    for (int round = 3; round < 10; ++round) {
      KLARM_UNROLL
      for (int i = 0; i < Count * halves; ++i) x[i] = philox_round(x[i], keys[round]);
    }
    KLARM_UNROLL
    for (int i = 0; i < Count; ++i) {
      const Counter<Wide>&even = x[i * halves], &odd = x[i * halves + halves - 1];
      out[i] = {
          {join(even.a, odd.a), join(even.b, odd.b), join(even.c, odd.c), join(even.d, odd.d)}};
    }
  }

  KLARM_INLINE Block block(int purpose, int octet, int index) const {
    Block out[1];
    blocks(purpose, octet, index, out);
    return out[0];
  }
};

}  // namespace klarm::kernel
