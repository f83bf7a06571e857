// One metric of saved results, as a grid of the user's choosing.
#pragma once

#include "host/output/format.hpp"
#include "host/results/results.hpp"
#include "host/support/sheet.hpp"

namespace klarm {

// A dimension is a parameter, or detector, filter, scenario, target or threshold.
struct PivotRequest {
  std::string metric;
  Names rows, columns;
};

struct Pivot {
  using Key = std::vector<std::pair<double, Value>>;  // for each dimension, its rank and its label

  std::string metric;
  Names row_dimensions, column_dimensions;
  Names fixed;  // "scenario = bias", for what all cells have in common
  std::vector<Key> rows, columns;
  std::map<std::pair<std::size_t, std::size_t>, const Row*> cells;
  const Results* results;
};

// Any other dimension in which the metric's rows differ is added to the rows. Throws InputError.
Pivot pivot(const Results& results, const PivotRequest& request);

void print(const Pivot& pivot, const Printer& printer);

}  // namespace klarm
