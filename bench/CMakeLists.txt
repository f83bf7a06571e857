find_package(benchmark REQUIRED)

add_executable(klarm-bench workloads.cpp)
target_link_libraries(klarm-bench PRIVATE klarm_core benchmark::benchmark)
target_compile_definitions(klarm-bench PRIVATE KLARM_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
