#pragma once

#include <ostream>

namespace klarm {

enum class Format { table, json, csv, markdown, latex };

// Where and how to print.
struct Printer {
  std::ostream& out;
  Format format = Format::table;
  int width = 100;  // a terminal table that is wider goes on in further panels
};

}  // namespace klarm
