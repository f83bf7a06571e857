#include <fmt/format.h>

#include "host/backend/cuda/blas.hpp"
#include "host/support/error.hpp"

namespace klarm::cuda {

BlasLibrary load_blas(const std::string& folder) {
  const std::string file = fmt::format("libcublas.so.{}", CUBLAS_VER_MAJOR);
  void* library = open_library(folder, file);
  if (library == nullptr) {
    throw Unavailable(
        fmt::format("cuBLAS ({}), which a model of this size needs, is missing. Install the CUDA "
                    "toolkit, or set "
                    "KLARM_CUDA_LIBRARIES to the folder that has it.",
                    file));
  }
#define KLARM_FIND(name) reinterpret_cast<decltype(&(name))>(library_symbol(library, #name))
  return {KLARM_FIND(cublasCreate_v2),
          KLARM_FIND(cublasDestroy_v2),
          KLARM_FIND(cublasSetStream_v2),
          KLARM_FIND(cublasSetMathMode),
          KLARM_FIND(cublasGetProperty),
          KLARM_FIND(cublasGetStatusString),
          KLARM_FIND(cublasSgemm_v2),
          KLARM_FIND(cublasDgemm_v2),
          KLARM_FIND(cublasSgemmStridedBatched),
          KLARM_FIND(cublasDgemmStridedBatched)};
#undef KLARM_FIND
}

}  // namespace klarm::cuda
