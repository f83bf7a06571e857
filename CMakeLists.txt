cmake_minimum_required(VERSION 3.25)
project(klarm VERSION 0.1.0 LANGUAGES NONE)

include(cmake/dependencies.cmake)

option(KLARM_TESTS "Build the tests and the benchmarks" OFF)

option(KLARM_CUDA "Build the CUDA back end if a toolkit is there" ON)

option(KLARM_PORTABLE "Build for other machines, as scripts/wheel and scripts/gpu-kit do" OFF)

set(KLARM_SANITIZE "" CACHE STRING "For -fsanitize=, as in address,undefined. With fuzzer-no-link, klarm-fuzz is built")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_CUDA_VISIBILITY_PRESET hidden)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

# Without contraction, the host's tables are the same bits on every processor.
add_compile_options("$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;-Wpedantic;-ffp-contract=off>")

# GCC compiles Eigen's templates about a tenth faster if it collects its garbage less often.
add_compile_options("$<$<COMPILE_LANG_AND_ID:CXX,GNU>:--param=ggc-min-heapsize=655360>")

if(KLARM_SANITIZE)
  add_compile_options(-fsanitize=${KLARM_SANITIZE} -fno-sanitize-recover=all -O1 -g1 -UNDEBUG -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${KLARM_SANITIZE})
endif()

include(cmake/find_cuda.cmake)
include(cmake/unity.cmake)
add_subdirectory(host)
if(KLARM_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(bench)
endif()
