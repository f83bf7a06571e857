// One cell on the GPUs, in batches that fit their memory.
#pragma once

#include <map>

#include "host/backend/cuda/staged.hpp"

namespace klarm::cuda {

// A plan's kernel in one precision, for one architecture.
struct LoadedKernel {
  std::unique_ptr<Module> module;
  const void* advance = nullptr;  // or else the stages
  StageKernels stages = {};
  int state_words = 0;
};

struct Program {
  std::shared_ptr<Gpus> gpus;
  std::shared_ptr<const Specialisation> specialisation;
  Precision precision;
  std::optional<BlasLibrary> blas = {};
  std::map<int, LoadedKernel> by_architecture = {};
};

// The program must outlive it.
std::unique_ptr<Simulator> make_simulator(const Program& program, const Cell& cell);

}  // namespace klarm::cuda
