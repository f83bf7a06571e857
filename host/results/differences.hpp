// Two watches on the same runs.
#pragma once

#include "host/tally/tally.hpp"

namespace klarm {

// Of the errors of their two estimates of a metric, from the residuals of single runs.
double paired_correlation(const Tally& tally, const Pair& pair, int index, Paired metric);

}  // namespace klarm
