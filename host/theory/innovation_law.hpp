// The law of a Kalman filter's innovation at each step, in a world whose events come at fixed
// steps. The filter need not match the world, and it absorbs part of a fault as the steps go by.
#pragma once

#include "host/plan/plan.hpp"
#include "host/theory/bounds.hpp"

namespace klarm {

class InnovationLaw {
 public:
  // With `has_faults` off, the cell's faults never come. Every event that does is taken to be
  // active throughout its span, from its earliest onset.
  InnovationLaw(const Cell& cell, int filter, bool has_faults);

  // Steps are taken in order. They may be skipped while `is_steady`.
  const Gaussian& step(int k);

  [[nodiscard]] bool is_faulty() const { return is_faulty_; }
  // The last step changed nothing, and no later one will before `next_change`.
  [[nodiscard]] bool is_steady() const { return is_steady_; }
  [[nodiscard]] int next_change() const { return next_change_; }

 private:
  struct Forcing {
    const System* truth;
    Gaussian noise;
  };

  Forcing forcing(int k);

  const Cell& cell_;
  int filter_;
  bool has_faults_;
  Gaussian joint_;  // of the state x over the error e
  Gaussian innovation_;
  bool is_faulty_ = false, is_steady_ = false, needs_state_ = false;
  int next_change_ = 0;
};

// Whether two laws agree to `tolerance`, in units of the first one's deviations.
bool are_alike(const Gaussian& a, const Gaussian& b, double tolerance);

}  // namespace klarm
