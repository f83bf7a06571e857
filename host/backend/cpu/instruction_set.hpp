// The vector instruction sets that a kernel can be compiled for. Each has a fixed list of compiler
// options, never -march=native: a cluster mixes processors on one cache.
#pragma once

#include <string>
#include <vector>

#include "host/support/text.hpp"

namespace klarm {

struct InstructionSet {
  std::string name;
  int vector_bytes;  // 0 for one run at a time
  Names options;
};

// Those that this processor runs, the fastest first.
std::vector<InstructionSet> usable_instruction_sets();

// The fastest, or the one that $KLARM_ISA names.
InstructionSet chosen_instruction_set();

std::string processor_name();

}  // namespace klarm
