// The reference's detectors.
#pragma once

#include <functional>

#include "host/backend/reference/innovation.hpp"

namespace klarm::reference {

// Takes each step's innovation and returns the statistic.
using Statistic = std::function<double(const Innovation&)>;

Statistic make_statistic(const Detector& detector);

}  // namespace klarm::reference
