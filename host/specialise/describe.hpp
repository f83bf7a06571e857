// A cell in the terms of kernels/: its parts, and the words in which a run keeps its records.
#pragma once

#include <vector>

#include "host/plan/plan.hpp"
#include "host/specialise/part.hpp"

namespace klarm {

struct MemoryMap {
  std::vector<int> filter_words, detector_words;  // where each one's records begin
  int state_word = 0;                             // after the records and the windows
};

struct Description {
  std::vector<Part> parts;  // the same kinds in the same order for every cell of a plan
  MemoryMap memory;
};

Description describe(const Cell& cell);

// The pieces of it, for describe.cpp.
Part describe_world(const Cell& cell);
void describe_events(const Cell& cell, std::vector<Part>& parts);
Part describe_filter(const Cell& cell, int index);
Part describe_detector(const Cell& cell, int index);

// The differences between the truth, in each regime of the cell, and what a filter believes.
std::vector<Matrix> gaps(const Cell& cell, const Filter& filter, Matrix System::*matrix);

}  // namespace klarm
