// A grid with the detectors, or the filters, side by side.
#pragma once

#include "host/output/notes.hpp"

namespace klarm {

// The rows are all detectors' or all filters'. The differences between them are taken from
// `results`.
Grid comparison_grid(const std::vector<const Row*>& rows, const Results& results, Notes& notes);

// A few steps of each curve.
Grid series_grid(const Results& results, Notes& notes);

}  // namespace klarm
