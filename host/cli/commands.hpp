// The program, but for its main function.
#pragma once

#include "host/engine/engine.hpp"

namespace klarm {

// SIGINT and SIGTERM then set what it returns, and SIGUSR1 asks for a checkpoint.
const std::atomic<bool>& catch_signals();

// Returns the exit code. `defaults` gives the options that the command line does not.
int run_command(
    int argc, const char* const* argv,
    const std::function<Options()>& defaults = [] { return Options(); });

}  // namespace klarm
