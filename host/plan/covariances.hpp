// The covariances of a Kalman filter, which do not depend on the data, step by step until they
// settle.
#pragma once

#include <vector>

#include "host/campaign/point.hpp"

namespace klarm {

class Covariances {
 public:
  // Refuses a filter whose S is singular at some step.
  Covariances(const Filter& filter, int horizon);

  // Whether the steps reach the horizon or the limit. If not, there were too many to keep.
  [[nodiscard]] bool is_complete() const { return is_complete_; }
  [[nodiscard]] const std::vector<CovarianceStep>& steps() const { return steps_; }
  [[nodiscard]] const CovarianceStep& at(int k) const {
    return steps_[std::min<std::size_t>(k, steps_.size()) - 1];
  }
  [[nodiscard]] std::size_t bytes() const { return steps_.size() * step_bytes_; }

  // NEES is averaged over the first unbroken stretch of steps at which P is invertible. A filter
  // that sets readings aside has a larger P than this one, so the same stretch serves it.
  [[nodiscard]] int first_invertible() const { return first_invertible_; }
  [[nodiscard]] int last_invertible() const { return last_invertible_; }

 private:
  std::vector<CovarianceStep> steps_;
  std::size_t step_bytes_;
  bool is_complete_ = false;
  int first_invertible_ = never, last_invertible_ = 0;
};

// W with |W e|^2 = e' P^-1 e, or 0 where P is singular.
Matrix error_whitener(const CovarianceStep& step);

}  // namespace klarm
