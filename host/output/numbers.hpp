// Numbers for people: as many digits as the error allows, and no more.
#pragma once

#include <string>

#include "host/results/estimate.hpp"

namespace klarm {

// "0.00123", "1.23e-7"
std::string significant(double value, int digits);

// "0.01992 ± 0.00027" where the interval is about symmetric, with half its width to two digits.
// Else "3e-6 [6.2e-7, 8.8e-6]"; "< 3.7e-6" for no events; "> 392.1" for no upper limit.
std::string with_interval(const Estimate& estimate, bool is_probability);

// "0.4 s", "12 s", "3 min 20 s", "2 h 5 min"
std::string duration(double seconds);

}  // namespace klarm
