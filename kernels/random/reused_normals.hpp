// The normals of the process noise and the sensor noise. All cells of a campaign give a run the
// same ones, where a cell is a scenario at one combination of the parameters. On a CPU, the first
// cell that needs the normals of an octet (a group of eight steps) therefore leaves them in the
// launch's KeptNoise, from which the other cells read them.
#pragma once

#include "kernels/random/draws.hpp"

namespace klarm::kernel {

// Returns the index of a pack, the runs in one SIMD vector, while the launch's runs lie in their
// original order.
KLARM_INLINE U32 pack_in_launch(const Philox& bits) {
  return (U32(lane(bits.run, 0)) - U32(bits.launch.first_run)) / lanes;
}

#if defined(__CUDACC__) || defined(KLARM_STORED_DRAWS) || defined(KLARM_ONE_CELL)

// A GPU draws a normal faster than it could fetch one. Subset simulation takes one cell at a time.
// A campaign with only one cell has nothing to share, and is up to 10% faster without the code for
// it.
template <int Width>
using ReusedNormals = Normals<Width>;

#else

// This has the interface of Normals<Width>.
template <int Width>
struct ReusedNormals {
  static constexpr int count = octet_steps * Width;
  Normals<Width> own;
  const Real* current;  // the normals of the current octet

  KLARM_INLINE void draw(const Philox& bits, int purpose, int first_step, int last_step) {
    const KeptNoise& kept = bits.launch.kept_noise;
    const int octet = octet_of(first_step);
    Real* place = nullptr;
    if (__builtin_expect(kept.normals != nullptr, 0) && kept.width == Width &&
        U32(octet - kept.first_octet) < U32(kept.octets)) {
      const U64 index = U64(pack_in_launch(bits)) * kept.octets + (octet - kept.first_octet);
      current = place = static_cast<Real*>(kept.normals) + index * count;
      if (kept.is_drawn[index] != 0) return;
      kept.is_drawn[index] = 1;
      // Another cell may need the other steps of the octet.
      first_step = octet * octet_steps + 1;
      last_step = first_step + octet_steps - 1;
    }
    own.draw(bits, purpose, first_step, last_step);
    current = own.drawn;
    if (place != nullptr) __builtin_memcpy(place, own.drawn, count * sizeof(Real));
  }

  KLARM_INLINE Slice<Width> next(const Philox& /*bits*/, int /*purpose*/, int k) const {
    return {current + place_in_octet(k) * Width};
  }
};

#endif

}  // namespace klarm::kernel
