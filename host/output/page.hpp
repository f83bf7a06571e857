// Output for people: grids and paragraphs, which print on a terminal, as Markdown or as LaTeX.
// All text is plain here, and is escaped as it is printed.
#pragma once

#include <string>
#include <variant>
#include <vector>

#include "host/output/format.hpp"
#include "host/support/sheet.hpp"

namespace klarm {

struct Entry {
  std::string text = {};
  bool is_number = false;
  std::string marks = {};  // that point to notes

  bool operator==(const Entry&) const = default;
};

struct Grid {
  using Line = std::vector<Entry>;  // an empty one parts two groups

  std::vector<Line> head, body;
  int labels = 0;  // leading columns, which every panel repeats
};

struct Title {
  std::string text;
};

// Lines that belong together.
using Paragraph = Names;

using Page = std::vector<std::variant<Title, Paragraph, Grid>>;

// With numbers to `digits` digits.
Grid to_grid(const Sheet& sheet, int digits);

// The printer's format is table, markdown or latex.
void print(const Page& page, const Printer& printer);

void print_for_terminal(const Page& page, const Printer& printer);
void print_as_markdown(const Page& page, std::ostream& out);
void print_as_latex(const Page& page, std::ostream& out);

}  // namespace klarm
