// How one campaign differs from another.
#pragma once

#include "host/campaign/node.hpp"

namespace klarm {

// Lines such as "model.R was 1, and is 2", or nothing. Both have their defaults written in. The
// title, the confidence and max_seconds do not count, and nor does anything under `ignored`.
std::string changes_between(const Node& before, const Node& after, const Names& ignored);

}  // namespace klarm
