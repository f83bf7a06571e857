// The truth of one run.
#pragma once

#include <vector>

#include "host/backend/reference/draws.hpp"
#include "host/plan/plan.hpp"

namespace klarm::reference {

// x = F x_before + drift + w and z = H x + v, in the `system` in force. v includes the anomalies.
struct Sample {
  const System* system = nullptr;
  Vector x_before, x, w, v;
  bool is_faulty = false;
};

class World {
 public:
  World(const Cell& cell, std::uint64_t run);

  // x[0] less its mean.
  [[nodiscard]] const Vector& initial_deviation() const { return deviation_; }
  [[nodiscard]] int onset() const;
  [[nodiscard]] const Sample& now() const { return now_; }

  void step(int k);

 private:
  struct Life {
    int onset;
    bool acts;
    bool was_active = false;
  };

  const Cell& cell_;
  Draws draws_;
  std::vector<NoiseRoots> roots_;
  std::vector<Life> lives_;  // by event
  Vector deviation_;
  Sample now_;
};

}  // namespace klarm::reference
