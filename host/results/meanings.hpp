// What each metric and series is.
#pragma once

#include <string>

namespace klarm {

struct Meaning {
  enum class Scale { probability, steps, size };

  const char *metric, *words;
  Scale scale;
  bool is_cost = false;  // detectors are ranked by it, and less is better

  [[nodiscard]] bool is_probability() const { return scale == Scale::probability; }
};

// Also of a part, such as rmse.STATE. Their addresses are in the order in which they are shown.
const Meaning& meaning_of(const std::string& metric);

}  // namespace klarm
