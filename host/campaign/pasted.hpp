// What comes with a matrix that is pasted from MATLAB's window, from NumPy or from a spreadsheet.
#pragma once

#include "host/campaign/node.hpp"

namespace klarm {

// As one would have typed it: with no comments, name, call, blocks of columns or decimal commas.
// `node` is blamed for what is ambiguous.
std::string as_typed(const std::string& pasted, const Node& node);

}  // namespace klarm
