# Compiles the sources of each folder of a target as one. Most of a file's time goes into Eigen and
# fmt, in the compiler and in clang-tidy alike, so this more than halves both. -DKLARM_UNITY=OFF
# compiles each file apart, which is quicker after editing a single one.
option(KLARM_UNITY "Compile each folder's sources together" ON)

# The arguments after the target name the folders that are optimised lightly.
function(compile_by_folder target)
  get_target_property(sources ${target} SOURCES)
  foreach(source IN LISTS sources)
    cmake_path(ABSOLUTE_PATH source)
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(GET folder FILENAME group)
    set_source_files_properties("${source}" PROPERTIES UNITY_GROUP "${group}")
  endforeach()
  foreach(group IN LISTS ARGN)
    set_source_files_properties("${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/${target}.dir/Unity/unity_${group}_cxx.cxx"
      PROPERTIES COMPILE_OPTIONS "$<$<CONFIG:Release>:-O1>")
  endforeach()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${KLARM_UNITY} UNITY_BUILD_MODE GROUP)
endfunction()
