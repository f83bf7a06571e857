# Sets has_cuda. The back end needs CUDA 13 or later, with an nvcc that takes this C++ compiler.
set(has_cuda OFF)
if(KLARM_CUDA)
  find_package(CUDAToolkit 13 QUIET)
endif()
if(CUDAToolkit_FOUND)
  include(CheckLanguage)
  set(ENV{PATH} "${CUDAToolkit_BIN_DIR}:$ENV{PATH}")
  set(ENV{CUDAHOSTCXX} "${CMAKE_CXX_COMPILER}")
  check_language(CUDA)
endif()
if(CUDAToolkit_FOUND AND CMAKE_CUDA_COMPILER)
  # For Thrust's few kernels; the campaigns' are compiled for the device at hand. A driver older
  # than the toolkit cannot compile PTX, so every family gets machine code.
  if(NOT DEFINED ENV{CUDAARCHS})
    set(CMAKE_CUDA_ARCHITECTURES "75-real;80-real;90-real;100-real;110-real;120" CACHE STRING
      "GPU architectures for Thrust's kernels")
  endif()
  set(CMAKE_CUDA_STANDARD 20)
  set(CMAKE_CUDA_RUNTIME_LIBRARY None)  # klarm_device names it, so that the emulator need not
  enable_language(CUDA)
  # CMake learnt these in 3.25.2, and Debian 12 has 3.25.1.
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
  set(has_cuda ON)
endif()
message(STATUS "CUDA back end: ${has_cuda}")
