// A digest of all that a kernel is told of a cell. Cells that share one have the same runs.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

std::string fingerprint(const Cell& cell);

}  // namespace klarm
