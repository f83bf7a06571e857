// This file says what theory knows about a fault, a filter or a detector. scope.hpp decides from
// that where each piece of theory applies.
#pragma once

#include <string>

#include "host/theory/scope.hpp"

namespace klarm {

// These are the properties that theory relies on. An entry in the tables of supported_types.cpp has
// those that its type is known to have.
namespace property {
enum : unsigned {
  // Properties of a fault or a disturbance:
  linear_gaussian = 1U << 0,  // AugmentedSystem can represent it, when it acts at fixed steps.
  additive = 1U << 1,         // It adds an independent term to the readings or to the state.
  keeps_readings = 1U << 2,   // It does not change which readings arrive.
  stateless = 1U << 3,        // It has no state of its own, so its onset may be random.
  same_each_step = 1U << 4,   // With constant values, it changes each independent sample alike.
  // It depends on the true state, the input or a filter in a way that settling.hpp does not follow.
  may_not_settle = 1U << 10,

  // Properties of a filter:
  kalman_gain = 1U << 5,    // Its gain is the Kalman gain, which does not depend on the data.
  single_model = 1U << 6,   // In a model with no state, its innovation is the reading itself.
  readings_only = 1U << 7,  // It knows nothing of the run but the readings.

  // Properties of a detector. Every listed detector uses only its filter and the readings.
  scale_free = 1U << 8,  // It depends only on the whitened innovation.

  // A property of a filter or a detector:
  // It runs copies of a filter that leave channels out. A copy may never reach a steady state, and
  // a filter that switches to one does so for good.
  has_subfilters = 1U << 9,
};
}  // namespace property

// What theory knows about one type of fault, filter or detector.
struct SupportedType {
  std::string name;
  Names keys;  // the type's own keys (ComponentType::keys) that theory accounts for
  unsigned properties = 0;
  Statistic statistic = Statistic::other;
  const char* why_not_linear_gaussian = "it is not worked out for this kind of fault";
};

// The reason why a reading that sticks, or a state that is replaced, has no theory.
inline constexpr const char* stuck_or_redrawn =
    "it is not worked out for a stuck sensor or a state that is drawn afresh";

// The result of looking a component up in its table.
struct Support {
  const SupportedType* type = nullptr;  // null if its type, or a key of its type, is not listed
  std::string why_unlisted = {};

  [[nodiscard]] bool has(unsigned wanted) const {
    return type != nullptr && (type->properties & wanted) != 0;
  }
};

Support support_for(const Event& event);
Support support_for(const Filter& filter);
Support support_for(const Detector& detector);

}  // namespace klarm
