// Chooses how a GPU computes a step: in one kernel that keeps a run in one thread, or in stages
// with cuBLAS products between them.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

enum class KernelPath {
  whole,       // One kernel takes whole steps. A CPU always uses this path.
  staged,      // Each step is several small kernels, and cuBLAS multiplies the large matrices.
  multi_cell,  // As `whole`, but one launch takes several scenarios or parameter values at once.
};

// The path that a plan takes on a GPU, and a sentence that says why.
struct GpuPath {
  KernelPath path;
  std::string reason;
  bool fits_registers;
};
GpuPath gpu_path(const Plan& plan);

// Returns whether a kernel on this path adds the events' response from a table, which the staged
// path never does.
inline bool superposes_events(const Structure& structure, KernelPath path) {
  return structure.superposes_events && path != KernelPath::staged;
}

// Returns a phrase that names a feature of the plan which the staged path does not support, or an
// empty string if it supports them all.
std::string unsupported_when_staged(const Plan& plan);

}  // namespace klarm
