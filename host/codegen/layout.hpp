// The layout of one generated struct. It is merged from the fields of all cells of a plan, and then
// gives both the struct's C++ declaration and its bytes for any one cell. A cell is a scenario at
// one combination of the parameters.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/codegen/part.hpp"
#include "host/codegen/precision.hpp"

namespace klarm {

using Bytes = std::vector<char>;

// Appends a list's values to `out`, and writes their offset and number at the offset `at`.
void append_list(const Matrix& values, Precision precision, std::size_t at, Bytes& out);

class Layout {
 public:
  // Widens the layout so that it can hold these fields too. All merged fields must have the same
  // names and sizes, and may differ in their values and their zeros.
  void widen(const Fields& fields);

  // Returns whether some field varies in time, in any cell.
  [[nodiscard]] bool varies() const { return varies_; }
  // Returns the size of the struct, which is a multiple of 8.
  [[nodiscard]] int bytes(Precision precision) const;
  // Returns the place of a member, in bytes from the start of the struct, if there is one of this
  // name.
  [[nodiscard]] std::optional<int> offset_of(std::string_view name, Precision precision) const;
  // Returns the declarations of the members, one on each line. The struct must be aligned to 8
  // bytes.
  [[nodiscard]] std::string declare(const std::string& indent) const;
  // Writes the struct, with the values of step k, into `out` at the offset `at`. The items of lists
  // are appended to `out`.
  void pack(const Fields& fields, Precision precision, int k, std::size_t at, Bytes& out) const;

 private:
  // What one entry of a matrix is in all cells and steps that have been merged so far.
  enum Entry { unseen, zero, one, any };

  struct Member {
    std::string name;
    Field::Kind kind;
    Field::Form form;
    std::uint64_t constant = 0;
    int copies = 1;
    Eigen::ArrayXXi entries = {};                  // the Entry of each element of a matrix
    std::vector<std::pair<int, int>> stored = {};  // the row and the column of each stored value

    void widen(const Field& field);
    // Returns the matrix's shape as a type of kernels/linalg/matrix.hpp.
    [[nodiscard]] std::string shape() const;
    [[nodiscard]] int alignment(Precision precision) const;
    [[nodiscard]] int bytes(Precision precision) const;
    // Returns the number of values in one stored matrix, which is at least 1.
    [[nodiscard]] int slots() const { return std::max(1, static_cast<int>(stored.size())); }
  };

  std::vector<Member> members_;
  bool varies_ = false;
};

}  // namespace klarm
