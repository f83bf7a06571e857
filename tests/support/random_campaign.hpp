// A small campaign with a random model and a random choice of faults, filters and detectors.
#pragma once

#include <string>

namespace klarm::test {

// With sizes given, the matrices are dense.
std::string random_campaign(int seed, int states = 0, int channels = 0);

}  // namespace klarm::test
