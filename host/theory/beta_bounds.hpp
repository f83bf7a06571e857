// The bounds that stand beside a campaign's beta.
//
// A detector that sees one innovation at a time is, at step k, a test between that innovation's
// laws without and with the fault. Its false-alarm probability there is known exactly, so
// bounds.hpp applies step by step, and beta is bounded by the mean over the faulty steps.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/plan/plan.hpp"
#include "host/theory/bounds.hpp"

namespace klarm {

struct BetaBounds {
  std::vector<Bound> by_threshold;  // empty if they are withheld
  std::string withheld_because;
};

BetaBounds beta_bounds(const Cell& cell, const Detector& detector);

}  // namespace klarm
