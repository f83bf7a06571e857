// What a detector reads at a step, and how often a test with no memory alarms there.
#pragma once

#include "host/theory/timeline.hpp"

namespace klarm {

// Its statistic depends on the latest innovation alone.
bool is_memoryless(const Detector& detector);
bool has_reading(const Detector& detector, const Spell& spell);

// The law of its energy or its log ratio. With `is_twin`, for the opposite mean.
QuadraticForm reading_law(const Detector& detector, const Spell& spell, bool is_twin = false);

struct Odds {
  double alarm, quiet;  // each keeps its digits where it is small
};
// Nothing where the law is not worked out, or does not converge.
std::optional<Odds> alarm_odds(const Detector& detector, const Spell& spell, double level);

}  // namespace klarm
