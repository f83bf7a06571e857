// The gains of the copies that a `bank` detector makes of its filter, for every onset, mode and
// age. They do not depend on the data, and settle in both the onset and the age.
#pragma once

#include <optional>

#include "host/plan/covariances.hpp"

namespace klarm {

struct BankGains {
  int onset_rows, age_rows, period;  // the last `period` rows of each repeat
  std::vector<double> values;        // as kernels/detectors/bank.hpp reads them
};

// From those of its filter. Nothing if they would take too much room.
std::optional<BankGains> tabulate_bank(const Point& point, const Detector& bank,
                                       const Covariances& nominal);

}  // namespace klarm
