# Builds the test programs and registers every test with ctest. The tests have these labels:
#
#   slow         left out by scripts/test, unless it is given --all
#   threads      run under TSan by scripts/sanitize
#   experiments  the scripts of experiments/, with fewer runs
#   acceptance   the campaigns of acceptance/
#   cuda, gpu    the CUDA back end, on the emulator and on a real device
find_package(GTest REQUIRED CONFIG)
find_package(nlohmann_json REQUIRED)
include(GoogleTest)
include(labels.cmake)

add_library(klarm_test_support STATIC support/child.cpp support/examples.cpp support/random_campaign.cpp
  support/ranks.cpp support/support.cpp)
compile_by_folder(klarm_test_support)
target_link_libraries(klarm_test_support PUBLIC klarm_core GTest::gmock)
target_compile_definitions(klarm_test_support PUBLIC
  KLARM_SOURCE_DIR="${PROJECT_SOURCE_DIR}" KLARM_BUILD_DIR="${PROJECT_BINARY_DIR}")
# -O0 halves the time to build the tests. It costs little, because klarm_core does the heavy work.
target_compile_options(klarm_test_support PUBLIC -O0)
# klarm_core comes first on the link line, so that the linker keeps its optimised copy of each template
# that the tests instantiate too.
target_link_options(klarm_test_support INTERFACE
  "LINKER:--whole-archive,$<TARGET_FILE:klarm_core>,--no-whole-archive")

# The tests of one folder are compiled as one unit, so the names in their anonymous namespaces must differ.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS
  kernels/*_test.cpp host/*_test.cpp statistical/*_test.cpp equivalence/*_test.cpp system/*_test.cpp)
add_executable(klarm-tests ${sources})
target_link_libraries(klarm-tests PRIVATE klarm_test_support klarm_device muparser::muparser
  nlohmann_json::nlohmann_json GTest::gtest_main)
compile_by_folder(klarm-tests)
add_dependencies(klarm-tests klarm)
if(TARGET klarm-mpi)
  add_dependencies(klarm-tests klarm-mpi)
endif()
gtest_discover_tests(klarm-tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)
label_tests(klarm-tests threads
  "^Checkpoints[.]"
  "^RankCoordinator[.]"
  "^SameRows[./]"
  "^SavedCampaign[.]"
  "^Shards[.]")
# A test that matches both lists gets only this later label.
label_tests(klarm-tests slow
  "^Slow"
  "^Detect[.]ReplaysATraceOfTheRegistrysExamples$"
  "^Neon[.]GivesTheSameBitsInDouble$"
  "^SameRows/AnyNumberOfThreads[.].*/(forms|modes|nonlinear_modes|nonlinear_rover|particles|separation_gaps)$"
  "^Verify[.]TheDemosAndBenchmarksAgree$"
  "^Verify/RandomCampaign[.]Agrees/([6-9]|1[01])$"
  "^Verify[.]TheNonlinearExamplesAgreeInDoublePrecision$"
  "^Verify/EveryCampaign[.].*/nonlinear_(modes|rover)$"
  "^Verify[.]TheLargestModelAgrees$"
  "^Verify/RegistryExamples[.]AgreeInDoublePrecision/"
  "^Verify/RandomSubsetSimulation[.].*/[12]$"
  "^Verify/WithClang[.].*/forms$")

# This program prints a campaign's generated source, for the linters and for reading.
add_executable(klarm-kernel-source support/kernel_source.cpp)
target_link_libraries(klarm-kernel-source PRIVATE klarm_device)

if(KLARM_SANITIZE MATCHES fuzzer)
  add_executable(klarm-fuzz fuzz/readers.cpp)
  target_link_libraries(klarm-fuzz PRIVATE klarm_device -fsanitize=fuzzer)
else()  # Without libFuzzer, the file is still compiled and linted.
  add_library(klarm_fuzz OBJECT fuzz/readers.cpp)
  target_link_libraries(klarm_fuzz PRIVATE klarm_core)
  target_compile_options(klarm_fuzz PRIVATE -O0)
endif()

# These tests run every experiment with fewer runs, and compare it with its known values.
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter)
file(GLOB experiments RELATIVE "${PROJECT_SOURCE_DIR}/experiments" "${PROJECT_SOURCE_DIR}/experiments/*/tables.py")
foreach(experiment IN LISTS experiments)
  cmake_path(GET experiment PARENT_PATH name)
  add_test(NAME Experiments.${name} COMMAND "${Python3_EXECUTABLE}"
    "${PROJECT_SOURCE_DIR}/experiments/regenerate.py" --quick --klarm $<TARGET_FILE:klarm> ${name})
  set_tests_properties(Experiments.${name} PROPERTIES LABELS experiments
    ENVIRONMENT "KLARM_CACHE=${PROJECT_BINARY_DIR}/kernel-cache")
endforeach()
set_property(TEST Experiments.coverage Experiments.precision APPEND PROPERTY LABELS slow)

foreach(folder IN ITEMS core integrity logs loop methods nonlinear statistics)
  add_test(NAME Acceptance.${folder} COMMAND "${Python3_EXECUTABLE}" "${CMAKE_CURRENT_SOURCE_DIR}/acceptance/check.py"
    --klarm $<TARGET_FILE:klarm> "${CMAKE_CURRENT_SOURCE_DIR}/acceptance/${folder}")
  set_tests_properties(Acceptance.${folder} PROPERTIES LABELS acceptance
    ENVIRONMENT "KLARM_CACHE=${PROJECT_BINARY_DIR}/kernel-cache")
endforeach()
set_property(TEST Acceptance.integrity Acceptance.loop Acceptance.methods Acceptance.nonlinear Acceptance.statistics APPEND PROPERTY LABELS slow)

foreach(name IN ITEMS api campaigns cluster commands cpp kit nonlinear_logs nonlinear_starters package report satellites shipped)
  if(TARGET _core)
    add_test(NAME Python.${name} COMMAND "${Python_EXECUTABLE}" -m pytest -q -rs "${CMAKE_CURRENT_SOURCE_DIR}/python/test_${name}.py")
    set_tests_properties(Python.${name} PROPERTIES COST 100
      ENVIRONMENT "KLARM_CACHE=${PROJECT_BINARY_DIR}/kernel-cache;KLARM_BUILD=${PROJECT_BINARY_DIR};PYTHONPATH=${PROJECT_BINARY_DIR}/python"
      ENVIRONMENT_MODIFICATION "PATH=path_list_prepend:${PROJECT_BINARY_DIR}")
  else()
    add_test(NAME Python.${name} COMMAND "${CMAKE_COMMAND}" -E echo "built without Python")
    set_tests_properties(Python.${name} PROPERTIES SKIP_REGULAR_EXPRESSION "without Python")
  endif()
endforeach()
set_property(TEST Python.nonlinear_starters Python.satellites PROPERTY LABELS slow)

if(has_cuda)
  add_subdirectory(emulator)
  add_subdirectory(cuda)
else()
  foreach(label IN ITEMS cuda gpu)
    add_test(NAME ${label}.NeedsTheToolkit COMMAND "${CMAKE_COMMAND}" -E echo "built without CUDA")
    set_tests_properties(${label}.NeedsTheToolkit PROPERTIES LABELS ${label} SKIP_REGULAR_EXPRESSION "without CUDA")
  endforeach()
endif()
