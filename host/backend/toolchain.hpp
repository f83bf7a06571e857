// What compiles kernels, from which headers, and where they are kept.
#pragma once

#include "host/backend/cpu/instruction_set.hpp"
#include "host/backend/kernel_cache.hpp"
#include "host/specialise/specialisation.hpp"
#include "host/support/error.hpp"
#include "host/support/process.hpp"

namespace klarm {

// $KLARM_CXX alone if it is set; else the compiler that built klarm, or c++, g++ or clang++ on
// PATH.
std::optional<std::filesystem::path> find_compiler();

struct Toolchain {
  std::optional<std::filesystem::path> compiler = find_compiler();
  InstructionSet instruction_set = chosen_instruction_set();
  // The one folder to load NVRTC and cuBLAS from. If empty, the loader's path and then the toolkit
  // that built klarm are searched.
  std::string cuda_libraries = environment("KLARM_CUDA_LIBRARIES");
  Headers headers = kernel_headers();
  std::filesystem::path cache = KernelCache::default_folder();

  // The cache's name for all that a compiler is shown.
  [[nodiscard]] std::string key(const std::string& source, const Names& options) const;
};

}  // namespace klarm
