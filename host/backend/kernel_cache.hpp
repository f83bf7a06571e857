// Compiled kernels on disk, private to their user.
//
// An entry's name is a hash of all that the compiler saw, and then one of the compiler itself. It
// ends in a checksum, so that a damaged entry is rebuilt and never loaded. It appears whole or
// not at all, so processes need no locks: at worst two compile the same thing. The first of them
// stays, because on a network file system a process dies if a file that it has mapped is replaced.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "host/support/digest.hpp"
#include "host/support/files.hpp"

namespace klarm {

class KernelCache {
 public:
  // $KLARM_CACHE, else klarm in $XDG_CACHE_HOME or in ~/.cache.
  static std::filesystem::path default_folder();

  // If the folder cannot be used safely, a temporary one stands in and `problem` says why.
  explicit KernelCache(std::filesystem::path folder);

  [[nodiscard]] const std::filesystem::path& folder() const { return folder_; }
  [[nodiscard]] const std::string& problem() const { return problem_; }

  // With no `compiler`, any compiler's entry serves: a compute node may have none.
  [[nodiscard]] std::optional<std::filesystem::path> find(
      const std::string& input, const std::optional<std::string>& compiler) const;
  [[nodiscard]] std::filesystem::path publish(const std::string& input, const std::string& compiler,
                                              const std::string& binary) const;

  // What was published, unless the entry is damaged.
  static std::optional<std::string> read(const std::filesystem::path& entry);

 private:
  std::filesystem::path folder_;
  std::string problem_;
  std::unique_ptr<ScratchFolder> stand_in_;
};

}  // namespace klarm
