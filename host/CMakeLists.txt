find_package(CLI11 REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(fmt REQUIRED)
find_package(muparser REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(Threads REQUIRED)
find_package(tomlplusplus REQUIRED)
find_path(BOOST_INCLUDE_DIR boost/math/special_functions/beta.hpp REQUIRED)  # headers come with no package
find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)
find_path(MATIO_INCLUDE_DIR matio.h REQUIRED)
find_library(MATIO_LIBRARY matio REQUIRED)
file(REAL_PATH "${MATIO_LIBRARY}" matio_library)
string(REGEX REPLACE "([.]so[.][0-9]+)[.0-9]*$" "\\1" matio_library "${matio_library}")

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
list(FILTER sources EXCLUDE REGEX "/main[.]cpp$")
if(has_cuda)
  list(FILTER sources EXCLUDE REGEX "backend/cuda/(absent[.]cpp|linked/)")
else()
  list(FILTER sources EXCLUDE REGEX "backend/cuda/")
  list(APPEND sources backend/cuda/absent.cpp)
endif()
add_library(klarm_core STATIC ${sources} "${embedded}")
target_include_directories(klarm_core PUBLIC "${PROJECT_SOURCE_DIR}" "${PROJECT_BINARY_DIR}/generated")
target_include_directories(klarm_core SYSTEM PUBLIC "${BOOST_INCLUDE_DIR}" PRIVATE "${XXHASH_INCLUDE_DIR}" "${MATIO_INCLUDE_DIR}")
target_link_libraries(klarm_core
  PUBLIC Eigen3::Eigen fmt::fmt Threads::Threads
  PRIVATE CLI11::CLI11 muparser::muparser nlohmann_json::nlohmann_json
          tomlplusplus::tomlplusplus ${CMAKE_DL_LIBS})

compile_by_folder(klarm_core)
target_precompile_headers(klarm_core PRIVATE <Eigen/Core> <fmt/format.h> <algorithm> <filesystem> <map>)

# What klarm_core needs of a GPU. A program links this, or the tests' emulator in its place.
add_library(klarm_device INTERFACE)
target_link_libraries(klarm_device INTERFACE klarm_core)
if(has_cuda)
  target_include_directories(klarm_core SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS})
  add_library(klarm_linked OBJECT backend/cuda/linked/blas_library.cpp backend/cuda/linked/records.cu)
  target_link_libraries(klarm_linked PRIVATE fmt::fmt)
  target_include_directories(klarm_linked PRIVATE "${PROJECT_SOURCE_DIR}")
  target_include_directories(klarm_linked SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
  target_compile_definitions(klarm_linked PRIVATE KLARM_THRUST_SYSTEM="host/backend/cuda/linked/thrust_system.hpp")
  target_compile_options(klarm_linked PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:--fmad=false;--threads=0>")
  target_sources(klarm_device INTERFACE $<TARGET_OBJECTS:klarm_linked>)
  target_link_libraries(klarm_device INTERFACE CUDA::cudart_static)
endif()

add_library(klarm_main OBJECT cli/main.cpp)
target_link_libraries(klarm_main PUBLIC klarm_core)
add_executable(klarm)
target_link_libraries(klarm PRIVATE klarm_main klarm_device)

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI QUIET COMPONENTS CXX)
if(MPI_CXX_FOUND)
  add_executable(klarm-mpi mpi/main.cpp)
  target_link_libraries(klarm-mpi PRIVATE klarm_device MPI::MPI_CXX)
else()
  message(STATUS "No MPI was found, so klarm-mpi is not built")
endif()
