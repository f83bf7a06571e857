#pragma once

namespace klarm {

enum class Precision { single, twice };  // `double` is taken

constexpr int bytes_of(Precision precision) { return precision == Precision::single ? 4 : 8; }
constexpr const char* name_of(Precision precision) {
  return precision == Precision::single ? "single" : "double";
}

}  // namespace klarm
