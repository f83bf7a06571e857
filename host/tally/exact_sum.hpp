// A sum of doubles with no rounding, so that the order of the terms cannot matter.
#pragma once

#include <cstdint>
#include <map>

namespace klarm {

class ExactSum {
 public:
  // A finite term. There is room for 2^31 of them.
  void add(double term);
  void add(const ExactSum& other);

  [[nodiscard]] long double value() const;
  bool operator==(const ExactSum&) const = default;
  static auto& stored(auto& sum) { return sum.digits_; }

 private:
  std::map<int, std::int64_t> digits_;  // the sum is that of digit 2^(32 place), with no carrying
};

struct RealMoments {
  ExactSum sum, squares;

  void add(double value) { sum.add(value), squares.add(value * value); }
  void add(const RealMoments& other) { sum.add(other.sum), squares.add(other.squares); }
  bool operator==(const RealMoments&) const = default;
};

}  // namespace klarm
