// A cell in the terms of kernels/: its parts, and the words in which a run keeps its records.
#pragma once

#include <vector>

#include "host/plan/plan.hpp"
#include "host/specialise/part.hpp"

namespace klarm {

// How a step is computed: in one kernel, or on a GPU in stages with cuBLAS in between.
enum class Path { whole, staged };

// The path that a plan takes on a GPU, and a sentence that says why.
struct GpuPath {
  Path path;
  std::string reason;
};
GpuPath gpu_path(const Plan& plan);

// Where a staged kernel keeps what cuBLAS works on. Vectors are words of a run, so that all runs
// together make a column-major matrix. Each run's own matrices lie together, in its matrix words.
struct StagedMap {
  struct Filter {
    int error_word, innovation_word, nis_word, whitened_word;
    int P_at = 0, HP_at = 0, S_at = 0;
  };

  int input_word = 0, x_word = 0, faulty_word = 0;
  std::vector<Filter> filters;
  int scratch_at = 0, matrix_words = 0;
};

struct MemoryMap {
  std::vector<int> filter_words, detector_words;  // where each one's records begin
  int record_words = 0;
  int state_word = 0;  // after the records, the windows and the staged vectors
  StagedMap staged;
};

struct Description {
  std::vector<Part> parts;  // the same kinds in the same order for every cell of a plan
  MemoryMap memory;
};

Description describe(const Cell& cell, Path path);

// The pieces of it, for describe.cpp.
Part describe_world(const Cell& cell, Path path);
void describe_events(const Cell& cell, std::vector<Part>& parts);
Part describe_filter(const Cell& cell, int index, Path path);
Part describe_detector(const Cell& cell, int index);

// Whether some filter's F or H differs from the truth's in this cell.
bool needs_state(const Cell& cell);

// 1 where two of the states and channels, in that order, are tied by some chain of matrices.
// Independent blocks stay independent, so this is the pattern of P, H P and S.
Matrix connections(const Model& model);

}  // namespace klarm
