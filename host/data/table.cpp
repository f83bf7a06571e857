#include "host/data/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <regex>

#include "host/support/error.hpp"

namespace klarm {
namespace {

constexpr std::size_t sample_lines = 1000, sample_bytes = std::size_t{4} << 20;

bool is_number(const std::string& cell) {
  return parse_number(cell, '.') || parse_number(cell, ',');
}

bool is_empty_row(const Names& cells) { return std::ranges::all_of(cells, &std::string::empty); }

// Under the header, these are the units of numbers that have none.
bool has_only_dashes(const Names& cells) {
  const auto dashes = std::ranges::count(cells, "-");
  return dashes > 0 && dashes + std::ranges::count(cells, "") == std::ssize(cells);
}

// Without the empty cells that a separator at the end leaves.
std::size_t used_cells(const Names& cells) {
  return static_cast<std::size_t>(cells.rend() -
                                  std::find_if_not(cells.rbegin(), cells.rend(),
                                                   [](const auto& cell) { return cell.empty(); }));
}

bool is_spreadsheet_error(std::string_view text) {
  static const std::regex errors("#(N/A|DIV/0!|VALUE!|REF!|NAME\\?|NUM!|NULL!)");
  return std::regex_search(text.begin(), text.end(), errors,
                           std::regex_constants::match_continuous);
}

// A row that has gone wrong must be refused, and not pass for a header or a line of units.
bool is_meant_as_row(const Names& cells) {
  static const std::regex value(
      R"(^[-+(]?[.,]?\d+($|[^a-z]| )|\d[.,]\d|^[-+]?inf(inity)?$|\xEF\xBC[\x90-\x99])",
      std::regex::icase);
  return std::ranges::any_of(cells, [](const std::string& cell) {
    return is_number(cell) || is_spreadsheet_error(cell) ||
           std::regex_search(cell.substr(0, 100), value);
  });
}

bool is_comment(std::string_view line) {
  return (line.starts_with('#') && !is_spreadsheet_error(line)) || line.starts_with('%') ||
         line.starts_with("```");
}

std::string without_comment_mark(std::string_view text) {
  return std::string(text.substr(std::min(text.find_first_not_of("#% "), text.size())));
}

std::string in_lower_case(std::string text) {
  for (char& c : text) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  return text;
}

bool names_any(const Names& headers, const Names& wanted) {
  return std::ranges::any_of(headers, [&](const std::string& header) {
    return std::ranges::any_of(wanted, [&](const std::string& name) {
      return in_lower_case(header) == in_lower_case(without_comment_mark(name));
    });
  });
}

bool has_a_number(std::string_view line) {
  Names cells;
  return std::ranges::any_of(separators, [&](char separator) {
    split_cells(line, separator, cells);
    return std::ranges::any_of(cells, is_number);
  });
}

// The mark of a number that can be read in one way only, or 0.
char evident_mark(const std::string& cell) {
  const bool by_point = parse_number(cell, '.').has_value(),
             by_comma = parse_number(cell, ',').has_value();
  return by_point == by_comma ? '\0' : by_point ? '.' : ',';
}

// Of the full lines just above the first row, the topmost names the columns, and any others give
// their units. `first` itself if there is none.
template <class Row>
Row header_above(Row top, Row first, std::size_t width) {
  const auto is_full = [&](const Names& cells) {
    return used_cells(cells) > (cells.size() >= width ? 0 : 1);
  };
  Row header = first;
  for (Row above = first; above != top;) {
    --above;
    if (header == first && (is_empty_row(*above) || has_only_dashes(*above) ||
                            (above != top && is_meant_as_row(*above))))
      continue;
    if (!is_full(*above) ||
        (header != first && (width == 1 || used_cells(*above) < used_cells(*header))))
      break;
    header = above;
  }
  return header;
}

}  // namespace

Table::Table(const std::filesystem::path& path, const Names& wanted,
             std::vector<RowCondition> conditions)
    : lines_(path), conditions_(std::move(conditions)) {
  read_first_lines();
  find_separator();
  const std::vector<Names> rows = split_first_lines();
  const std::deque<Line> all = first_lines_;
  find_header(rows);
  std::vector<Line> comments;
  std::copy_if(all.begin(), all.end() - std::ssize(first_lines_), std::back_inserter(comments),
               [](const Line& line) { return is_comment(line.text); });
  if (!has_header_ || !names_any(columns_, wanted)) take_header_from(comments, wanted);
  for (RowCondition& condition : conditions_) {
    if (!condition.place) condition.place = find(condition.column);
  }
  for (std::size_t i = rows.size() - first_lines_.size(); i < rows.size() && mark_ == 0; ++i) {
    for (std::size_t j = 0; j < std::min(rows[i].size(), columns_.size()) && mark_ == 0; ++j)
      mark_ = is_numeric_[j] ? evident_mark(rows[i][j]) : '\0';
  }
}

// Rows of other kinds are left out from the start, because they would mislead about the columns.
void Table::read_first_lines() {
  const auto is_of_kind = [&](std::string_view text) {
    return std::ranges::all_of(conditions_,
                               [&](const RowCondition& c) { return c.may_accept(text); });
  };
  std::size_t bytes = 0;
  bool has_met_rows = false;
  bool has_kept_rows = false;
  for (Line line;
       first_lines_.size() < sample_lines && bytes < sample_bytes && lines_.next(line.text);) {
    line.number = lines_.number();
    if (line.text.find_first_not_of(' ') == std::string::npos) continue;
    if (!conditions_.empty() && !is_comment(line.text)) {
      has_met_rows = has_met_rows || has_a_number(line.text);
      if (has_met_rows && !is_of_kind(line.text)) continue;
      has_kept_rows = has_met_rows;
    }
    bytes += line.text.size();
    first_lines_.push_back(line);
  }
  if (has_met_rows && !has_kept_rows) {
    throw InputError(name(), "none of its rows has the values that data.where asks for.",
                     "Check their spelling, and the numbers of their columns, which count from 1.");
  }
}

void Table::take_header_from(const std::vector<Line>& comments, const Names& wanted) {
  const auto tag =
      std::ranges::find(conditions_, std::optional<std::size_t>(0), &RowCondition::place);
  Names header;
  for (const Line& comment : comments) {
    Names cells;
    split_cells(without_comment_mark(comment.text), separator_, cells);
    if (tag != conditions_.end() && used_cells(cells) > 1 && tag->accepts(cells[0])) header = cells;
  }
  for (auto comment = comments.rbegin(); comment != comments.rend() && header.empty(); ++comment) {
    // NumPy's savetxt, for one, writes a header as it was given, whatever separates the rows.
    for (const char separator : {separator_, ',', ' '}) {
      Names cells;
      split_cells(without_comment_mark(comment->text), separator, cells);
      const bool fits =
          used_cells(cells) == columns_.size() || cells.size() == columns_.size() ||
          (separator == separator_ && separator != ' ' && used_cells(cells) > 1 && !has_header_);
      if (header.empty() && fits && names_any(cells, wanted)) header = cells;
    }
  }
  for (std::size_t j = 0; j < used_cells(header); ++j) {
    if (j == columns_.size()) columns_.push_back(std::to_string(j + 1));
    if (!header[j].empty()) columns_[j] = header[j];
    has_header_ = true;
  }
  is_numeric_.resize(columns_.size());
}

std::optional<std::size_t> Table::find(const std::string& header) const {
  for (const bool is_exact : {true, false}) {
    std::vector<std::size_t> found;
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      const std::string asked = j == 0 ? without_comment_mark(header) : header;
      if (is_exact ? columns_[j] == header : in_lower_case(columns_[j]) == in_lower_case(asked))
        found.push_back(j);
    }
    if (found.size() == 1) return found[0];
    if (found.empty()) continue;
    throw InputError(
        name(), fmt::format("{} columns are headed {}.", found.size(), in_quotes(header)),
        fmt::format(
            "Give each its own header, or name the one you want by its number, such as {} or {}.",
            found[0] + 1, found[1] + 1));
  }
  return std::nullopt;
}

bool Table::meets_conditions() const {
  return std::ranges::all_of(conditions_, [&](const RowCondition& c) {
    return !c.place || (*c.place < cells_.size() && c.accepts(cells_[*c.place]));
  });
}

std::vector<Names> Table::split_first_lines() const {
  std::vector<Names> rows(first_lines_.size());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (!is_comment(first_lines_[i].text)) split_cells(first_lines_[i].text, separator_, rows[i]);
  }
  return rows;
}

// A tab, a semicolon or a bar is one if it splits most lines. A comma or a blank may also be part
// of a number, and is taken so under a header of one cell.
void Table::find_separator() {
  const auto holds_numbers = [](const Names& cells) {
    return std::ranges::any_of(cells, is_number);
  };
  for (const char candidate : separators) {
    separator_ = candidate;
    const std::vector<Names> rows = split_first_lines();
    const auto first = std::ranges::find_if(rows, holds_numbers);
    const auto split = std::count_if(first, rows.end(), [&](const Names& cells) {
      return cells.size() > 1 && holds_numbers(cells);
    });
    if (2 * split <= std::count_if(first, rows.end(), holds_numbers)) continue;
    const bool is_under_one_name = first != rows.begin() && std::prev(first)->size() == 1;
    const auto is_one_number = [](const Line& line) {
      return is_comment(line.text) || is_missing(trimmed(line.text)) ||
             is_number(std::string(trimmed(line.text)));
    };
    if (!is_under_one_name || !std::all_of(first_lines_.begin() + (first - rows.begin()),
                                           first_lines_.end(), is_one_number))
      return;
    break;
  }
  separator_ = 0;
}

// The rows begin with the first line that has a number, and no words, in the columns of numbers.
void Table::find_header(const std::vector<Names>& rows) {
  std::map<std::size_t, int> widths;
  std::vector<int> lead;  // of numbers over words, by column
  for (const Names& cells : rows) {
    if (std::ranges::none_of(cells, is_number)) continue;
    ++widths[cells.size()];
    lead.resize(std::max(lead.size(), cells.size()));
    for (std::size_t j = 0; j < cells.size(); ++j)
      lead[j] += is_number(cells[j]) ? 1 : is_missing(cells[j]) ? 0 : -1;
  }
  if (widths.empty()) {
    throw InputError(
        name(), "there is no row of numbers in it.",
        "Give a table with a header, and commas, semicolons, tabs or blanks between its cells.");
  }
  std::size_t width =
      std::ranges::max_element(widths, {}, &std::pair<const std::size_t, int>::second)->first;
  const auto is_row = [&](const Names& cells) {
    bool has_number = false;
    for (std::size_t j = 0; j < std::min(cells.size(), lead.size()); ++j) {
      if (lead[j] > 0 && !is_number(cells[j]) && !is_missing(cells[j])) return false;
      has_number |= lead[j] > 0;
    }
    return has_number && !is_empty_row(cells) && !has_only_dashes(cells);
  };
  // Rows with no values count only if they lead up to one that has some. A title has none either.
  auto first = std::ranges::find_if(rows, [&](const Names& cells) {
    return is_row(cells) && std::ranges::any_of(cells, is_number);
  });
  for (auto above = first; above != rows.begin();) {
    if (is_empty_row(*--above)) continue;
    if (!is_row(*above)) break;
    first = above;
  }

  const auto header = header_above(rows.begin(), first, width);
  has_header_ = header != first;
  if (has_header_) columns_ = *header, width = std::max(width, used_cells(*header));
  columns_.resize(width);
  for (std::size_t j = 0; j < width; ++j) {
    if (columns_[j].empty()) columns_[j] = std::to_string(j + 1);
    is_numeric_.push_back(j < lead.size() && lead[j] > 0);
  }
  const auto start = has_header_ ? std::find_if(std::next(header), first, is_meant_as_row) : first;
  first_lines_.erase(first_lines_.begin(), first_lines_.begin() + (start - rows.begin()));
}

bool Table::read_line(Line& line) {
  if (first_lines_.empty()) {
    const bool has_line = lines_.next(line.text);
    line.number = lines_.number();
    return has_line;
  }
  line = std::move(first_lines_.front());
  first_lines_.pop_front();
  return true;
}

bool Table::next() {
  empty_rows_ = 0;
  while (read_line(line_)) {
    if (is_comment(line_.text)) continue;
    for (Line more; !split_cells(line_.text, separator_, cells_); line_.text += '\n' + more.text) {
      if (line_.text.size() > 65536 || !read_line(more))
        throw InputError(where(), "a quote opens here and never closes.",
                         "Close it, or take it out.");
    }
    // In a single column, "" is how a missing value is written.
    if (!meets_conditions() || (has_header_ && cells_ == columns_)) continue;
    if (is_empty_row(cells_) && line_.text != "\"\"") {
      empty_rows_ += cells_.size() > 1 ? 1 : 0;
      continue;
    }
    if (used_cells(cells_) > columns_.size()) {
      throw InputError(
          where(),
          fmt::format("this row has {}, but the table has {}.", counted(used_cells(cells_), "cell"),
                      counted(columns_.size(), "column")),
          "If its numbers have decimal commas, separate the cells with semicolons.");
    }
    cells_.resize(columns_.size());
    return true;
  }
  return false;
}

std::optional<double> Table::number(std::size_t column) {
  const std::string& cell = cells_[column];
  if (mark_ == 0) mark_ = evident_mark(cell);
  const auto value = parse_number(cell, mark_ == ',' ? ',' : '.');
  const bool is_doubtful = mark_ == 0 && cell.find(',') != std::string::npos;
  if ((value && !is_doubtful) || is_missing(cell)) return value;
  const std::string found =
      fmt::format("the column {} holds {}", in_quotes(columns_[column]), in_quotes(cell));
  if (value) {
    throw InputError(where(),
                     found + ", whose comma may be a decimal one or stand between thousands.",
                     "Save the numbers with a decimal point and nothing between thousands.");
  }
  throw InputError(where(), found + ", which is no number.",
                   is_number(cell)
                       ? "Earlier numbers have the other decimal mark. Use one throughout."
                       : "Give a finite number with no unit, or leave the cell empty.");
}

std::string Table::where() const { return fmt::format("{}:{}", name(), line_.number); }

}  // namespace klarm
