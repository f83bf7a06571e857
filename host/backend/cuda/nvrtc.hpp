// From a kernel's source to a cubin. NVRTC needs no driver and no device.
#pragma once

#include "host/backend/toolchain.hpp"

namespace klarm::cuda {

struct GpuCode {
  // The cubin; then, each after a zero byte, the PTX that it was made from and ptxas's report. The
  // driver reads only the first.
  std::string image;
  bool was_compiled;

  [[nodiscard]] std::string_view ptx() const;
  [[nodiscard]] std::string_view report() const;
};

// `architecture` is 80 for sm_80. Compiles unless the cache has it. Throws Unavailable.
GpuCode compile_for_gpu(const std::string& source, int architecture, const Toolchain& toolchain,
                        const KernelCache& cache);

// Such as "13.0". Nothing if NVRTC is missing.
std::optional<std::string> nvrtc_version(const Toolchain& toolchain);

}  // namespace klarm::cuda
