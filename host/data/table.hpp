// A table of numbers as people save it, a row at a time.
#pragma once

#include <deque>

#include "host/data/cells.hpp"
#include "host/data/lines.hpp"

namespace klarm {

// The first lines show the separator, the decimal mark, and where the header and the rows begin.
// Titles above the header, comments and blank lines are passed over. Throws InputError.
class Table {
 public:
  explicit Table(const std::filesystem::path& path);

  // "1", "2", ... if there is no header.
  [[nodiscard]] const Names& columns() const { return columns_; }
  [[nodiscard]] bool has_header() const { return has_header_; }
  // Most of its first rows hold numbers.
  [[nodiscard]] bool is_numeric(std::size_t column) const { return is_numeric_[column]; }

  // Goes on to the next row. False at the end.
  bool next();
  [[nodiscard]] const std::string& text(std::size_t column) const { return cells_[column]; }
  // Nothing for a missing value. Refuses what is neither that nor a number.
  [[nodiscard]] std::optional<double> number(std::size_t column);

  [[nodiscard]] const std::string& name() const { return lines_.name(); }
  // "file.csv:12", of the row at hand.
  [[nodiscard]] std::string where() const;

 private:
  struct Line {
    std::uint64_t number;
    std::string text;
  };

  bool read_line(Line& line);
  [[nodiscard]] std::vector<Names> split_first_lines() const;
  void find_separator();
  void find_header(const std::vector<Names>& rows);

  Lines lines_;
  std::deque<Line> first_lines_;  // read ahead
  Line line_ = {};
  char separator_ = 0;
  char mark_ = 0;  // 0 until some number shows it
  Names columns_, cells_;
  std::vector<bool> is_numeric_;
  bool has_header_ = false;
};

}  // namespace klarm
