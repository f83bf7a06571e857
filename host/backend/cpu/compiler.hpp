// From a kernel's source to code loaded in this process, through the system's C++ compiler.
#pragma once

#include <memory>

#include "host/backend/toolchain.hpp"

namespace klarm {

// The options that fix a kernel's arithmetic, whatever the instruction set.
const Names& kernel_options();

class CompileError : public Unavailable {
 public:
  CompileError(const std::string& compiler, const std::string& all);

  [[nodiscard]] const char* messages() const { return messages_.what(); }

 private:
  std::runtime_error messages_;  // which is copied without throwing
};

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
