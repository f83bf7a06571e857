// Where the tests and the benchmarks find the project's files, and where they keep kernels.
#pragma once

#include "host/support/process.hpp"

namespace klarm::test {

// The GPU kit runs these programs on another machine, and names its own folders in the environment.
inline std::filesystem::path folder_from(const char* variable, const char* at_build) {
  const std::string named = environment(variable);
  return named.empty() ? at_build : named;
}

inline const std::filesystem::path source_dir = folder_from("KLARM_SOURCE_DIR", KLARM_SOURCE_DIR);
inline const std::filesystem::path build_dir = folder_from("KLARM_BUILD_DIR", KLARM_BUILD_DIR);

}  // namespace klarm::test
