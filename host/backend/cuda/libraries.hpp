// Finds NVRTC and cuBLAS when they are first needed. If they were linked in, they would slow every
// start, and prevent it on a machine without them.
#pragma once

#include <functional>
#include <string>

#include "host/backend/toolchain.hpp"

namespace klarm::cuda {

// Opens lib`name`.so of CUDA 13 or, if there is none or the driver is too old for it, of CUDA 12.
// It looks in Toolchain::cuda_libraries alone if that is set. Otherwise it looks in NVIDIA's Python
// packages, on the loader's path, and in the usual places of a toolkit. Returns null if it finds no
// library that `is_usable` accepts.
void* open_library(const Toolchain& toolchain, const std::string& name,
                   const std::function<bool(void*)>& is_usable = {});

// Opens a library from the folder that holds `symbol`, if it is there.
void open_library_beside(const void* symbol, const std::string& file);

// Throws Unavailable.
void* library_symbol(void* library, const char* name);

// Returns a sentence that tells the user how to get these libraries for the installed driver.
std::string how_to_get_libraries();

}  // namespace klarm::cuda
