// Where Thrust runs. The tests' emulator has a header of its own in place of this one.
#pragma once

#include <thrust/system/cuda/execution_policy.h>
#include <thrust/system_error.h>

#include "host/backend/cuda/records.hpp"

namespace klarm::cuda {

template <class Work>
auto with_thrust(const Records& records, const Work& work) {
  try {
    return work(thrust::cuda::par_nosync(*records.scratch).on(records.stream->get()));
  } catch (const thrust::system_error& error) {
    (void)cudaGetLastError();
    fail("tallying", error.what(), static_cast<cudaError_t>(error.code().value()));
  }
}

}  // namespace klarm::cuda
