// The types of filter and detector. An entry in registry.cpp is all that the campaign reader and
// the kernel generator know of one: they read its keys and pass them to its kernel under the same
// names.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/campaign/scope.hpp"

namespace klarm {

struct Key {
  enum class Kind { number, steps, flag };

  std::string name;
  Kind kind = Kind::number;
  std::optional<double> fallback;  // with none, the kernel is told `has_NAME`
  Range range;                     // of a number
  int most = limits::steps;        // of a count of steps
};

struct MethodType {
  // What it computes from the innovation, and so which further keys it takes.
  enum class Reads { nothing, energy, log_ratio };

  std::string name;    // its header is kernels/filters/NAME.hpp or kernels/detectors/NAME.hpp
  std::string kernel;  // the template there
  Reads reads = Reads::nothing;
  std::vector<Key> keys = {};
  Names exactly_one_of = {};
  bool takes_prior = false;  // Bayes's `prior` and `costs` may stand for the threshold
  bool is_linear = false;    // a filter whose gains do not depend on the data
  bool is_one_step =
      false;  // a detector that, with a window of 1, compares what it reads with its threshold
};

const std::vector<MethodType>& filter_types();
const std::vector<MethodType>& detector_types();

}  // namespace klarm
