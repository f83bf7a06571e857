// From a kernel's source to code loaded in this process, through the system's C++ compiler.
#pragma once

#include <memory>
#include <stdexcept>

#include "host/backend/cpu/instruction_set.hpp"
#include "host/backend/kernel_cache.hpp"
#include "host/specialise/specialisation.hpp"

namespace klarm {

// A back end cannot run here. The message says why, and what would mend it.
class Unavailable : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// $KLARM_CXX alone if it is set; else the compiler that built klarm, or c++, g++ or clang++ on
// PATH.
std::optional<std::filesystem::path> find_compiler();

struct Toolchain {
  std::optional<std::filesystem::path> compiler = find_compiler();
  InstructionSet instruction_set = chosen_instruction_set();
  Headers headers = kernel_headers();
  std::filesystem::path cache = KernelCache::default_folder();
};

// The options that fix a kernel's arithmetic, whatever the instruction set.
const Names& kernel_options();

class LoadedCode {
 public:
  // Compiles unless the cache has it. Throws Unavailable if that cannot be done.
  LoadedCode(const std::string& source, const Toolchain& toolchain, const KernelCache& cache);

  [[nodiscard]] void* symbol(const char* name) const;
  [[nodiscard]] bool was_compiled() const { return was_compiled_; }

 private:
  std::shared_ptr<void> handle_;
  bool was_compiled_ = false;
};

}  // namespace klarm
