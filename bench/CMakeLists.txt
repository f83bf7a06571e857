find_package(benchmark REQUIRED)

add_executable(klarm-bench costs.cpp workloads.cpp)
compile_by_folder(klarm-bench)
target_link_libraries(klarm-bench PRIVATE klarm_device benchmark::benchmark)
target_compile_definitions(klarm-bench PRIVATE KLARM_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_test(NAME gpu.Benchmarks COMMAND klarm-bench --benchmark_filter=/cuda/)
set_tests_properties(gpu.Benchmarks PROPERTIES LABELS gpu SKIP_REGULAR_EXPRESSION "skipped: ")
