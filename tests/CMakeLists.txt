find_package(CUDAToolkit QUIET)
find_package(GTest REQUIRED CONFIG)
find_package(nlohmann_json REQUIRED)
include(GoogleTest)

add_library(klarm_test_support STATIC support/support.cpp support/random_campaign.cpp)
target_link_libraries(klarm_test_support PUBLIC klarm_core GTest::gmock)
target_compile_definitions(klarm_test_support PUBLIC
  KLARM_SOURCE_DIR="${PROJECT_SOURCE_DIR}" KLARM_BUILD_DIR="${PROJECT_BINARY_DIR}")
target_compile_options(klarm_test_support PUBLIC -O0)  # halves the build; the work is in the library

file(GLOB sources CONFIGURE_DEPENDS *_test.cpp)
add_executable(klarm-tests ${sources})
target_link_libraries(klarm-tests PRIVATE klarm_test_support nlohmann_json::nlohmann_json GTest::gtest_main)
target_precompile_headers(klarm-tests PRIVATE <gmock/gmock.h> <Eigen/Core> <fmt/format.h> <filesystem>)
add_dependencies(klarm-tests klarm)
if(TARGET CUDA::nvrtc)
  target_link_libraries(klarm-tests PRIVATE CUDA::nvrtc)
  target_compile_definitions(klarm-tests PRIVATE KLARM_HAS_NVRTC)
endif()
gtest_discover_tests(klarm-tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)

# Prints a campaign's generated source, for the linters and for reading.
add_executable(klarm-kernel-source support/kernel_source.cpp)
target_link_libraries(klarm-kernel-source PRIVATE klarm_core)
