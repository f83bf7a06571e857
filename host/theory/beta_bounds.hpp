// This file computes lower bounds on beta, the share of faulty steps at which a detector does not
// alarm.
//
// At step k, a detector that sees one innovation at a time is a test between that innovation's
// distributions without and with the fault. Its false-alarm probability at that step is known
// exactly, so the bounds of bounds.hpp apply step by step. Their mean over the faulty steps bounds
// beta.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/plan/plan.hpp"
#include "host/theory/bounds.hpp"
#include "host/theory/exact.hpp"

namespace klarm {

// The bounds for each of a detector's thresholds, or the reason why there are none.
struct BetaBounds {
  std::vector<Bound> by_threshold;  // empty if the bounds are withheld
  std::string withheld_because;
};

// Returns the bounds on a detector's beta in a cell, which is one scenario at one combination of
// the parameters. It takes the distributions of the innovations from the exact values of the
// nominal scenario and of the cell, if they have them.
BetaBounds beta_bounds(const Cell& cell, const Detector& detector, ExactValues& nominal_values,
                       ExactValues& faulty_values);

}  // namespace klarm
