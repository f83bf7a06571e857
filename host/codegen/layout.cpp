// This file merges the fields of a generated struct over the cells, declares the struct, and packs
// its bytes. A cell is a scenario at one combination of the parameters.
#include "host/codegen/layout.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cstring>
#include <limits>

namespace klarm {
namespace {

using Form = Field::Form;
using Kind = Field::Kind;

// A slot is an index among a matrix's stored values. These two mark the entries that are compiled
// in as 0 or 1, as in kernels/linalg/matrix.hpp.
constexpr int zero_slot = -1, one_slot = -2;

std::size_t round_up(std::size_t value, std::size_t unit) {
  return (value + unit - 1) / unit * unit;
}

template <class T>
void put(T value, std::size_t at, Bytes& out) {
  std::memcpy(out.data() + at, &value, sizeof value);
}

void put_scalar(double value, Precision precision, std::size_t at, Bytes& out) {
  precision == Precision::float32 ? put(static_cast<float>(value), at, out) : put(value, at, out);
}

}  // namespace

// Values are clamped to the finite range, because an infinite threshold would tell the kernel that
// a run is over.
void append_list(const Matrix& values, Precision precision, std::size_t at, Bytes& out) {
  const std::size_t start = out.size(), width = bytes_of(precision);
  put(static_cast<int>(start), at, out);
  put(static_cast<int>(values.size()), at + sizeof(int), out);
  out.resize(start + round_up(width * values.size(), 8));
  const double largest = precision == Precision::float32 ? std::numeric_limits<float>::max()
                                                         : std::numeric_limits<double>::max();
  for (Eigen::Index i = 0; i < values.size(); ++i) {
    put_scalar(std::clamp(values(i), -largest, largest), precision, start + width * i, out);
  }
}

// Merges one cell's field into this member. A matrix entry stays compiled in as 0 or 1 only if it
// has that value in every cell and at every step.
void Layout::Member::widen(const Field& field) {
  if (kind == Kind::constant) constant = std::max(constant, field.integer);
  if (kind != Kind::shape && kind != Kind::matrix && kind != Kind::array) return;
  copies = field.copies;
  if (entries.size() == 0)
    entries.setConstant(field.values[0].rows(), field.values[0].cols(), unseen);
  // A large matrix counts as dense, because the table of its zeros would take too long to compile.
  const bool is_dense = form == Form::dense || (entries.size() > 4096 && form != Form::members);
  for (const Matrix& values : field.values) {
    for (Eigen::Index i = 0; i < values.size(); ++i) {
      Entry entry = values(i) == 0 && !is_dense ? zero : any;
      if (values(i) == 1 && !is_dense && form == Form::zeros_and_ones) entry = one;
      entries(i) = entries(i) == unseen || entries(i) == entry ? entry : any;
    }
  }
  // A matrix with many nonzeros is stored with its zeros in place, so that a plain loop can
  // multiply it (see kernels/linalg/product.hpp).
  constexpr int max_packed = 256;
  const bool stores_zeros =
      kind != Kind::shape && form != Form::symmetric && (entries != zero).count() > max_packed;
  if (stores_zeros) entries = (entries == one).select(any, entries);
  stored.clear();
  for (int i = 0; i < entries.rows(); ++i) {
    for (int j = 0; j < (form == Form::symmetric ? i + 1 : entries.cols()); ++j) {
      if (stores_zeros || entries(i, j) == any) stored.emplace_back(i, j);
    }
  }
}

// Returns the matrix's shape as a type of kernels/linalg/matrix.hpp.
std::string Layout::Member::shape() const {
  const bool is_symmetric = form == Form::symmetric;
  if ((entries == any).all()) {
    return is_symmetric ? fmt::format("Symmetric<{}>", entries.rows())
                        : fmt::format("Dense<{}, {}>", entries.rows(), entries.cols());
  }
  const Eigen::Index cols = entries.cols();
  std::vector<int> slots(entries.size());
  for (Eigen::Index at = 0; at < entries.size(); ++at)
    slots[at] = entries(at / cols, at % cols) == one ? one_slot : zero_slot;
  for (int slot = 0; slot < std::ssize(stored); ++slot) {
    const auto [i, j] = stored[slot];
    if (entries(i, j) == zero) continue;
    slots[i * cols + j] = slot;
    if (is_symmetric) slots[j * cols + i] = slot;
  }
  return fmt::format("Sparse<{}, {}, {}, {}, {}, {}>", entries.rows(), cols, is_symmetric,
                     stored.size(), (entries != zero).count(), fmt::join(slots, ", "));
}

int Layout::Member::alignment(Precision precision) const {
  switch (kind) {
    case Kind::constant:
    case Kind::shape: return 1;
    case Kind::exact:
    case Kind::bits: return 8;
    case Kind::integer:
    case Kind::list: return 4;
    default: return bytes_of(precision);
  }
}

int Layout::Member::bytes(Precision precision) const {
  if (kind == Kind::constant || kind == Kind::shape) return 0;
  return alignment(precision) * (kind == Kind::list ? 2 : copies * slots());
}

void Layout::widen(const Fields& fields) {
  if (members_.empty()) {
    for (const Field& field : fields.all())
      members_.push_back({field.name, field.kind, field.form});
  }
  if (!std::ranges::equal(members_, fields.all(), {}, &Member::name, &Field::name)) {
    throw std::logic_error("the cells of one plan describe different kernels");
  }
  for (std::size_t i = 0; i < members_.size(); ++i) {
    members_[i].widen(fields.all()[i]);
    varies_ |= fields.all()[i].step_cycle.length() > 1;
  }
}

int Layout::bytes(Precision precision) const {
  std::size_t end = 0;
  for (const Member& member : members_)
    end = round_up(end, member.alignment(precision)) + member.bytes(precision);
  return static_cast<int>(round_up(end, 8));
}

std::optional<int> Layout::offset_of(std::string_view name, Precision precision) const {
  std::size_t offset = 0;
  for (const Member& member : members_) {
    offset = round_up(offset, member.alignment(precision));
    if (member.name == name) return static_cast<int>(offset);
    offset += member.bytes(precision);
  }
  return std::nullopt;
}

// Returns the C++ declarations of the members, one on each line.
std::string Layout::declare(const std::string& indent) const {
  const auto declaration = [](const Member& m) {
    switch (m.kind) {
      case Kind::constant: return fmt::format("static constexpr int {} = {}", m.name, m.constant);
      case Kind::shape: return fmt::format("using {} = {}", m.name, m.shape());
      case Kind::scalar: return "Scalar " + m.name;
      case Kind::exact: return "double " + m.name;
      case Kind::integer: return "int " + m.name;
      case Kind::bits: return "U64 " + m.name;
      case Kind::list: return "List " + m.name;
      case Kind::matrix: return fmt::format("Matrix<Scalar, {}> {}", m.shape(), m.name);
      default: return fmt::format("Matrix<Scalar, {}> {}[{}]", m.shape(), m.name, m.copies);
    }
  };
  std::string text;
  for (const Member& member : members_) text += indent + declaration(member) + ";\n";
  return text;
}

// Writes the struct, with the values of step k, into `out` at the byte offset `at`.
void Layout::pack(const Fields& fields, Precision precision, int k, std::size_t at,
                  Bytes& out) const {
  for (std::size_t i = 0; i < members_.size(); ++i) {
    const Member& member = members_[i];
    const Field& field = fields.all()[i];
    at = round_up(at, member.alignment(precision));
    switch (member.kind) {
      case Kind::constant:
      case Kind::shape: break;
      case Kind::scalar: put_scalar(field.at(k)(0), precision, at, out); break;
      case Kind::exact: put(field.at(k)(0), at, out); break;
      case Kind::integer: put(static_cast<int>(field.integer), at, out); break;
      case Kind::bits: put(field.integer, at, out); break;
      case Kind::list: append_list(field.at(k), precision, at, out); break;
      default:
        for (int copy = 0; copy < member.copies; ++copy) {
          std::size_t slot = copy * member.slots();
          for (const auto& [r, c] : member.stored) {
            put_scalar(field.at(k, copy)(r, c), precision, at + bytes_of(precision) * slot++, out);
          }
        }
    }
    at += member.bytes(precision);
  }
}

}  // namespace klarm
