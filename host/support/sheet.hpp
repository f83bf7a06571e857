// Records with named columns, on their way to any output format.
#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "host/support/text.hpp"

namespace klarm {

// The empty value is null.
using Value = std::variant<std::monostate, std::uint64_t, double, std::string>;
using Record = std::vector<Value>;

struct Sheet {
  Names columns;
  std::vector<Record> records;
};

}  // namespace klarm
