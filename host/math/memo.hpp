// The scenarios and detectors of a campaign, and the points of a sweep, ask for many of the
// same values. A Memo keeps a function's recent results, so that each is computed once.
#pragma once

#include <string>
#include <unordered_map>
#include <vector>

#include "host/math/linalg.hpp"

namespace klarm {

// The arguments of a function, as bytes. It must hold every number on which the result depends.
class MemoKey {
 public:
  // Most keys are short, and this saves them from growing several times.
  MemoKey() { bytes_.reserve(1000); }

  template <class... Parts>
  void add(const Parts&... parts) {
    (add_part(parts), ...);
  }
  [[nodiscard]] const std::string& bytes() const { return bytes_; }

 private:
  void add_part(double x) { add_numbers(&x, 1); }
  template <class Array>
  void add_part(const Eigen::PlainObjectBase<Array>& A) {
    add_part(static_cast<double>(A.rows()));
    add_part(static_cast<double>(A.cols()));
    add_numbers(A.data(), A.size());
  }
  void add_part(const std::vector<int>& indices) {
    add_part(static_cast<double>(indices.size()));
    for (const int index : indices) add_part(index);
  }
  void add_numbers(const double* numbers, Eigen::Index count) {
    bytes_.append(reinterpret_cast<const char*>(numbers), count * sizeof(double));
  }

  std::string bytes_;
};

// The results of one function, for one thread. It forgets them all when their keys exceed 4
// MB, which is enough for the covariances of 15 states over 300 steps.
template <class Value>
class Memo {
 public:
  // Returns the result that is kept under `key`, or else calls compute() and keeps its result.
  template <class Compute>
  Value find_or_compute(const MemoKey& key, const Compute& compute) {
    if (const auto found = values_.find(key.bytes()); found != values_.end()) return found->second;
    if (key_bytes_ > max_key_bytes) *this = {};
    key_bytes_ += key.bytes().size();
    return values_.emplace(key.bytes(), compute()).first->second;
  }

 private:
  static constexpr std::size_t max_key_bytes = std::size_t{4} << 20;

  std::unordered_map<std::string, Value> values_;
  std::size_t key_bytes_ = 0;
};

}  // namespace klarm
