#include "host/campaign/matrix_text.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/campaign/limits.hpp"
#include "host/campaign/pasted.hpp"

namespace klarm {
namespace {

constexpr auto nowhere = std::string_view::npos;
constexpr std::size_t longest_entry = 4000;
constexpr const char* example =
    "Write it as \"[1 dt; 0 1]\" or \"0.01 * [1 0; 0 1]\", or use { diag = [...] }.";

bool is_one_of(char c, std::string_view set) { return set.find(c) != nowhere; }

// MATLAB's rule: a blank ends an entry unless an operator joins its two sides. "1 -2" is two
// entries, and "1 - 2" is one.
bool blank_separates(std::string_view entry, std::string_view rest) {
  rest = rest.substr(std::min(rest.find_first_not_of(' '), rest.size()));
  entry = trimmed(entry);
  if (entry.empty() || rest.empty() || is_one_of(entry.back(), "+-*/^")) return false;
  const bool is_binary = is_one_of(rest[0], "+-") && rest.size() > 1 && rest[1] == ' ';
  return !is_binary && !is_one_of(rest[0], "*/^,");
}

class Splitter {
 public:
  explicit Splitter(const Node& node) : node_(node) {}

  std::vector<std::vector<std::string>> split(std::string_view body) {
    for (std::size_t i = 0; i < body.size(); ++i) {
      if (body[i] != ' ' || !body.substr(i + 1).starts_with(' ')) take(body[i], body.substr(i + 1));
      if (std::max(rows_.size(), row_.size()) > limits::matrix_side ||
          entry_.size() > longest_entry) {
        node_.refuse(
            "is too large.",
            fmt::format("A matrix has at most {} rows and columns, and an entry {} characters.",
                        limits::matrix_side, with_commas(longest_entry)));
      }
    }
    if (in_row_) node_.refuse("has a [ that is never closed.", example);
    end_row();
    return std::move(rows_);
  }

 private:
  void take(char c, std::string_view rest) {
    parentheses_ += static_cast<int>(c == '(') - static_cast<int>(c == ')');
    if (c == '\n' && in_row_) c = ' ';  // NumPy wraps a long row
    if (parentheses_ > 0) {
      entry_ += c;
      return;
    }
    if (is_one_of(c, "[]")) {
      if (in_row_ == (c == '[')) node_.refuse("has brackets that do not pair up as rows.", example);
      in_row_ = c == '[';
      end_row();
    } else if (is_one_of(c, ";\n")) {
      end_row();
    } else if (c == ',') {
      if (trimmed(entry_).empty() && !row_.empty()) node_.refuse("has an empty entry.", example);
      const bool is_tight = !entry_.empty() && !rest.empty() && rest[0] >= '0' && rest[0] <= '9';
      tight_comma_ |= is_tight;
      end_entry();
    } else if (c == ' ' && blank_separates(entry_, rest)) {
      blank_ = true;
      end_entry();
    } else {
      entry_ += c;
    }
  }

  void end_entry() {
    if (!trimmed(entry_).empty()) row_.emplace_back(trimmed(entry_));
    entry_.clear();
  }

  void end_row() {
    end_entry();
    if (tight_comma_ && blank_ && row_.size() > 2) {
      node_.refuse(fmt::format("separates the entries of row {} with both blanks and commas.",
                               rows_.size() + 1),
                   "If those are decimal commas, write decimal points. If not, use one separator.");
    }
    if (!row_.empty()) rows_.push_back(std::move(row_));
    row_.clear();
    tight_comma_ = blank_ = false;
  }

  const Node& node_;
  std::vector<std::vector<std::string>> rows_;
  std::vector<std::string> row_;
  std::string entry_;
  int parentheses_ = 0;
  bool in_row_ = false, tight_comma_ = false, blank_ = false;
};

// Whether a + or - outside parentheses would add to the matrix, where a factor can only scale it.
bool has_sum(std::string_view factor) {
  int depth = 0;
  char before = '*';
  for (std::size_t i = 0; i < factor.size(); ++i) {
    const char c = factor[i];
    depth += static_cast<int>(c == '(') - static_cast<int>(c == ')');
    const bool in_exponent =
        i > 1 && is_one_of(factor[i - 1], "eEdD") && is_one_of(factor[i - 2], "0123456789.");
    if (depth == 0 && is_one_of(c, "+-") && !is_one_of(before, "*/^") && !in_exponent) return true;
    if (c != ' ') before = c;
  }
  return false;
}

// Returns whether a power's exponent is followed by another ^, as in 2^3^2 or a^(b+1)^c.
bool has_chain_of_powers(std::string_view text) {
  for (std::size_t at = text.find('^'); at != nowhere; at = text.find('^', at + 1)) {
    std::size_t i = text.find_first_not_of("+- ", at + 1);
    for (int depth = 0; i < text.size() && depth >= 0; ++i) {
      if (depth == 0 && text[i] == '^') return true;
      const bool is_exponent_sign =
          is_one_of(text[i - 1], "eEdD") && is_one_of(text[i - 2], "0123456789.");
      if (depth == 0 &&
          (is_one_of(text[i], "*/,") || (is_one_of(text[i], "+-") && !is_exponent_sign)))
        break;
      depth += static_cast<int>(text[i] == '(') - static_cast<int>(text[i] == ')');
    }
  }
  return false;
}

// MATLAB takes such a chain from the left, and mathematics and klarm's expressions from the right.
void refuse_chains_of_powers(const MatrixText& matrix, const Node& node) {
  const auto check = [&](const std::string& entry) {
    if (!has_chain_of_powers(entry)) return;
    node.refuse(
        fmt::format("has the ambiguous power {}.", in_quotes(entry)),
        "MATLAB reads a^b^c as (a^b)^c, and others as a^(b^c). Write the brackets that you mean.");
  };
  check(matrix.factor);
  for (const std::vector<std::string>& row : matrix.rows) std::ranges::for_each(row, check);
}

}  // namespace

MatrixText split_matrix_text(const std::string& written, const Node& node) {
  const std::string text = as_typed(written, node);
  std::string_view body = text, before, after;
  MatrixText result;
  if (const std::size_t open = text.find('['); open != nowhere) {
    const std::size_t close = text.rfind(']');
    if (close == nowhere || close < open) node.refuse("has a [ that is never closed.", example);
    before = trimmed(body.substr(0, open)), after = trimmed(body.substr(close + 1));
    body = body.substr(open + 1, close - open - 1);
    result.bracketed = true;
  } else if (const std::size_t end = text.find('\n');
             end != nowhere && trimmed(body.substr(0, end)).ends_with('*')) {
    before = trimmed(body.substr(0, end));  // MATLAB prints "1.0e+02 *" above the rows
    body.remove_prefix(end);
  }
  if (after.ends_with(';')) after = trimmed(after.substr(0, after.size() - 1));
  result.transposed = after.starts_with('\'');
  if (result.transposed) after = trimmed(after.substr(1));
  result.factor = fmt::format("{}1{}", before, after);
  const bool scales = (before.empty() || before == "-" || before.ends_with('*')) &&
                      (after.empty() || is_one_of(after[0], "*/"));
  if (!scales || has_sum(result.factor)) {
    node.refuse(fmt::format("is not a matrix with a factor: {}.", in_quotes(text)), example);
  }
  result.rows = Splitter(node).split(body);
  const bool is_one_expression =
      !result.bracketed && result.rows.size() == 1 && result.rows[0].size() == 1;
  if (!is_one_expression) refuse_chains_of_powers(result, node);
  return result;
}

}  // namespace klarm
