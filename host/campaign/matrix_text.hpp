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

// The entries are still expressions. `node` is blamed for what is wrong.
MatrixText split_matrix_text(const std::string& written, const Node& node);

}  // namespace klarm
