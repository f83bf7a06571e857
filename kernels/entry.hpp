// The symbols that a compiled kernel exports. The generated source includes this last, after it has
// named its trial `Campaign`.
#pragma once

#ifdef __CUDACC__

extern "C" __device__ const int klarm_state_words = klarm::kernel::Campaign::state_words;

extern "C" __global__ void klarm_advance(const __grid_constant__ klarm::kernel::Launch launch) {
  const int run = int(blockIdx.x * blockDim.x + threadIdx.x);
  if (run < launch.count) klarm::kernel::Campaign::advance(launch, run);
}

#else

extern "C" const int klarm_state_words = klarm::kernel::Campaign::state_words;

extern "C" void klarm_advance(const klarm::kernel::Launch* __restrict launch) {
  using namespace klarm::kernel;
  for (int pack = 0; pack * lanes < launch->count; ++pack) Campaign::advance(*launch, pack);
}

#endif
