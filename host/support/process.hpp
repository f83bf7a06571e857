// Other programs, started with an argument list and never through a shell.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "host/support/text.hpp"

namespace klarm {

// Empty if it is not set.
std::string environment(const char* variable);

// A path as it is, or a bare name on PATH.
std::optional<std::filesystem::path> find_program(const std::string& name);

struct Finished {
  int status;  // the exit code, or 128 + the signal
  std::string out, err;
};

// The first word is the program's path.
Finished run_program(const Names& command);

}  // namespace klarm
