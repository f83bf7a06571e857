// Estimates from the groups of subset simulation.
#pragma once

#include "host/results/estimate.hpp"

namespace klarm {

// The mean over the groups. It is skewed, so Student's interval is taken for its logarithm.
// Nothing if no group reached the level.
std::optional<Estimate> group_mean(const RealMoments& moments, const Tally& tally,
                                   double confidence);

// P(T <= horizon), or the ARL if the hazard is constant from half the horizon on.
std::optional<Estimate> rare_rate(const Tally& tally, int level, Rate rate, int horizon,
                                  double confidence);

}  // namespace klarm
