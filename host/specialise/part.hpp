// One part of a kernel (the world, a fault, a filter, a detector) in one cell: the members of its
// Params, and of its Step in the table. The same description yields the struct's declaration,
// merged over all cells, and the bytes that fill it in this one. So the two cannot drift apart.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "host/support/linalg.hpp"

namespace klarm {

struct Field {
  enum class Kind {
    constant,  // compiled in; the largest over the cells
    shape,     // a type: the nonzeros of a matrix
    scalar,    // in the kernel's precision
    exact,     // a double
    whole,
    bits,
    list,  // scalars whose number is not compiled in
    matrix,
    by_regime,  // an array of matrices
  };
  // What may be compiled in of a matrix. Only F and H give up their ones, so that other values can
  // change without a new kernel.
  enum class Form { zeros, zeros_and_ones, symmetric, dense };

  std::string name;
  Kind kind;
  Form form = Form::zeros;
  std::uint64_t integer = 0;
  std::vector<Matrix> values = {};  // one, or one for each regime or step; a scalar is 1 x 1
};

class Fields {
 public:
  using Form = Field::Form;

  void constant(std::string name, int value) {
    add_integer(std::move(name), Field::Kind::constant, value);
  }
  void whole(std::string name, int value) {
    add_integer(std::move(name), Field::Kind::whole, value);
  }
  void bits(std::string name, std::uint64_t value) {
    add_integer(std::move(name), Field::Kind::bits, value);
  }
  void scalar(std::string name, double value) {
    add(std::move(name), Field::Kind::scalar, {Matrix::Constant(1, 1, value)});
  }
  void exact(std::string name, double value) {
    add(std::move(name), Field::Kind::exact, {Matrix::Constant(1, 1, value)});
  }
  void list(std::string name, const std::vector<double>& values) {
    add(std::move(name), Field::Kind::list, {Vector::Map(values.data(), std::ssize(values))});
  }
  void shape(std::string name, const Matrix& value, Form form = Form::zeros) {
    add(std::move(name), Field::Kind::shape, {value}, form);
  }
  void matrix(std::string name, const Matrix& value, Form form = Form::zeros) {
    add(std::move(name), Field::Kind::matrix, {value}, form);
  }
  void add(std::string name, Field::Kind kind, std::vector<Matrix> values,
           Form form = Form::zeros) {
    all_.push_back({std::move(name), kind, form, 0, std::move(values)});
  }

  [[nodiscard]] const std::vector<Field>& all() const { return all_; }

 private:
  void add_integer(std::string name, Field::Kind kind, std::uint64_t value) {
    all_.push_back({std::move(name), kind, Form::zeros, value});
  }

  std::vector<Field> all_;
};

// No text from a campaign may enter a part: all of it ends up in source code.
struct Part {
  enum class Role { run, world, event, filter, detector };

  Role role;
  std::string kernel = {};  // the template that takes it
  std::vector<std::string> headers = {};
  std::string covariance = {};  // of a filter that carries one: the template that it derives from
  Fields params = {};
  Fields step = {};  // scalars and matrices with a value for each step; the last one repeats
};

}  // namespace klarm
