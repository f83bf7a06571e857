find_package(CLI11 REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(fmt REQUIRED)
find_package(muparser REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(Threads REQUIRED)
find_package(tomlplusplus REQUIRED)
find_path(BOOST_INCLUDE_DIR boost/math/special_functions/beta.hpp REQUIRED)  # headers come with no package
find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)

configure_file(build_info.hpp.in "${PROJECT_BINARY_DIR}/generated/host/build_info.hpp")

file(GLOB_RECURSE kernel_headers CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/kernels/*.hpp")
set(embedded "${PROJECT_BINARY_DIR}/generated/kernel_headers.cpp")
set(embed "${PROJECT_SOURCE_DIR}/cmake/embed_kernels.cmake")
add_custom_command(
  OUTPUT "${embedded}"
  COMMAND "${CMAKE_COMMAND}" "-DROOT=${PROJECT_SOURCE_DIR}" "-DOUTPUT=${embedded}" -P "${embed}"
  DEPENDS ${kernel_headers} "${embed}"
  COMMENT "Embedding kernels/"
  VERBATIM)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(REMOVE_ITEM sources "${CMAKE_CURRENT_SOURCE_DIR}/cli/main.cpp")
add_library(klarm_core STATIC ${sources} "${embedded}")
target_include_directories(klarm_core PUBLIC "${PROJECT_SOURCE_DIR}" "${PROJECT_BINARY_DIR}/generated")
target_include_directories(klarm_core SYSTEM PUBLIC "${BOOST_INCLUDE_DIR}" PRIVATE "${XXHASH_INCLUDE_DIR}")
target_link_libraries(klarm_core
  PUBLIC Eigen3::Eigen fmt::fmt Threads::Threads
  PRIVATE CLI11::CLI11 muparser::muparser nlohmann_json::nlohmann_json
          tomlplusplus::tomlplusplus ${CMAKE_DL_LIBS})

target_precompile_headers(klarm_core PRIVATE <Eigen/Core> <fmt/format.h> <algorithm> <filesystem> <map>)

add_executable(klarm cli/main.cpp)
target_link_libraries(klarm PRIVATE klarm_core)
