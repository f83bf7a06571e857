# Builds the tests of the CUDA back end. device_test.cpp is linked twice: to the real CUDA runtime,
# with the label gpu, and to the emulator, with the label cuda.

# Adds the program `name` from the sources that follow, linked to the library `device`. Its tests get
# `label` both as a label and as a prefix of their names.
function(add_cuda_tests name label device)
  add_executable(${name} ${ARGN})
  compile_by_folder(${name})
  target_link_libraries(${name} PRIVATE klarm_test_support klarm_gpu_limit ${device} GTest::gtest_main)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES TEST_PREFIX "${label}."
    PROPERTIES LABELS ${label} ENVIRONMENT "KLARM_CACHE=${PROJECT_BINARY_DIR}/kernel-cache")
endfunction()

add_library(klarm_device_tests OBJECT device_test.cpp)
target_link_libraries(klarm_device_tests PRIVATE klarm_test_support)
set(device_tests $<TARGET_OBJECTS:klarm_device_tests>)

add_cuda_tests(klarm-gpu-tests gpu klarm_device ${device_tests})
add_cuda_tests(klarm-emulated-tests cuda klarm_emulator ${device_tests} code_test.cpp emulator_test.cpp failures_test.cpp
  injection_test.cpp launches_test.cpp libraries_test.cpp loop_test.cpp nonlinear_test.cpp random_values_test.cpp)
add_dependencies(klarm-emulated-tests klarm-emulated)
label_tests(klarm-emulated-tests slow
  "AcceptedNonlinearCampaign[.]"
  "SlowAcceptedLoop[.]"
  "SlowRandomValuesOnGpu[.]"
  "Architecture[.].*/sm_(75|90)$"
  "Architecture[.]KeepsARunInRegisters/sm_120$"
  "Compiler[.].*/sm_120$"
  "Device[.]AgreesOnTheDemosAndBenchmarks$"
  "Device[.]AgreesOnTheRegistrysExamplesThroughCublas$"
  "Device[.]KeepsALargeModelInLocalMemoryIfCublasCannotTakeIt$"
  "Device[.]PassesTheDoctor$"
  "Device[.]TakesALargeDenseModel$"
  "Device[.]TakesTheMostChannels$"
  "DeviceCampaign[.]AgreesInSharedLaunches/(calibrated|continuous|custom|detectors|drawn_innovations|forms|gaps|modes|nonlinear_.*|options|particles|rare|separation_gaps|varying)$"
  "DeviceCampaign[.]AgreesWithTheReference.*/(drawn_innovations|modes|nonlinear_modes|nonlinear_rover|separation_gaps)$"
  "Device[.]AgreesOnTheRegistrysNonlinearExamples$"
  "DeviceExamples[.]"
  "DevicePrecision[.]AgreesThroughCublas/double$"
  "DeviceRandomCampaign[.]Agrees/[0134]$"
  "LocalMemory[.]ThatTheDeviceCannotReserve"
  "LocalMemory[.]SufficesFor128StatesInEitherPrecision$")

add_cuda_tests(klarm-linking-tests cuda klarm_device linking_test.cpp)
add_dependencies(klarm-linking-tests klarm)
