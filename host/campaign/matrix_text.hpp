// Matrices as MATLAB and NumPy write and print them.
#pragma once

#include <string>
#include <vector>

#include "host/campaign/node.hpp"

namespace klarm {

struct MatrixText {
  std::string factor;  // an expression that multiplies every entry
  std::vector<std::vector<std::string>> rows;
  bool bracketed = false;
  bool transposed = false;
};

// Splits the node's text into its entries, which are still expressions.
MatrixText split_matrix_text(const Node& node);

}  // namespace klarm
