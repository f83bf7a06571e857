// This file solves the run-length integral equation (Page 1954; Crowder 1987) for a statistic that
// moves by
//
//   x[k] = max(floor, g(x[k-1]) + an independent increment).
//
// The CUSUMs, the EWMA and the rules of Shiryaev and Roberts have this form if the innovations are
// white. The solver carries forward the distribution of x among the runs with no alarm yet (the
// survivors), on panels of Gauss-Legendre nodes. The probability of an alarm is a sum of tail
// probabilities, so nothing cancels however small it is.
#pragma once

#include "host/theory/one_step.hpp"

namespace klarm {

// The distribution of the statistic's increment at one step. It takes one of three forms:
// - If `scale` > 0, it is edge + scale times a chi-square with `freedom` and `noncentrality`.
// - Otherwise, if `freedom` > 0, it is `deviation` times a standard normal vector with `freedom`
//   entries. This serves an EWMA of several channels.
// - Otherwise it is normal, with `mean` and the standard deviation `deviation`.
struct Increment {
  double mean = 0, deviation = 0;
  double scale = 0, edge = 0, freedom = 0, noncentrality = 0;

  // Returns the detector's increment in a range of steps with one distribution of the innovation,
  // or nothing if it has none of the three forms. `is_opposite` selects the side of a two-sided
  // CUSUM that looks for the opposite mean.
  static std::optional<Increment> of(const Detector& detector, const StationarySegment& segment,
                                     bool is_opposite);

  // Returns whether the increment is a vector.
  [[nodiscard]] bool is_radial() const { return scale == 0 && freedom > 0; }
  // Return the probabilities below and above x, for the two scalar forms.
  [[nodiscard]] double below(double x) const;
  [[nodiscard]] double above(double x) const;
};

// The survivors' distribution for one detector at one level (its threshold, on the scale of x),
// which step() advances.
class RunLengthSolver {
 public:
  // The demands that the increments seen so far make on the grid.
  struct Grid {
    double deviation = INFINITY;      // the standard deviation that the panels must resolve
    double lowest = INFINITY;         // the lowest increment that the grid must hold
    std::optional<double> edge = {};  // the edge of a chi-square increment, if there was one
    int fineness = 1;                 // the factor by which the panels are narrowed

    // Adapts the grid to one more increment, and returns whether it had to change.
    bool widen_for(const Increment& increment);
    bool operator==(const Grid&) const = default;
  };

  // Returns the numbers that define the detector's recursion. Two detectors with the same numbers
  // and the same increments have the same run length.
  static std::vector<double> parameters_of(const Detector& detector);
  // Returns a solver for a detector for which has_run_length_equation() holds, or nothing if the
  // grid would need too many nodes.
  static std::optional<RunLengthSolver> create(const Detector& detector, double level,
                                               const Grid& grid);

  // Sets the increment's distribution for the next steps.
  void set_increment(const Increment& increment);
  // Returns the cost of that call, in multiplications.
  [[nodiscard]] double increment_work(const Increment& increment) const;
  // Advances by one step, and returns a survivor's probability of an alarm at that step.
  AlarmProbability step();
  // Returns the cost of one step, in multiplications.
  [[nodiscard]] double step_work() const {
    return static_cast<double>(points_.size() * points_.size()) + 1000;
  }
  // Returns whether further steps with this increment would have the same probability of an alarm.
  [[nodiscard]] bool is_settled() const { return is_settled_; }

 private:
  RunLengthSolver() = default;

  // Returns g(x), the part of the statistic that carries over to the next step.
  [[nodiscard]] double carry_over(double x) const;
  // Fill in the transitions and the alarm probability from one grid point, for a scalar statistic
  // and for the length of a vector.
  void fill(Eigen::Index from, const Increment& increment);
  void fill_radially(Eigen::Index from, const Increment& increment);

  double floor_ = 0, ceiling_ = 0;  // the range of x; reaching the ceiling is an alarm
  bool alarms_at_floor_ = false;    // whether reaching the floor is one too, as for a scalar EWMA
  // For Shiryaev's rules g(x) = ln(exp x + exp log_prior_) + offset_. Otherwise g(x) = slope_ x.
  double slope_ = 1, offset_ = 0;
  std::optional<double> log_prior_;
  std::vector<double> edges_;  // the boundaries of the panels
  Vector points_;              // the grid points: the starting value, the floor, and then the nodes
  Vector weights_;             // the quadrature weight of each node
  Matrix transition_;          // the probability of moving to a row's point from a column's
  Vector alarms_;              // the probability of an alarm from each point
  Vector survivors_;           // the share of the survivors at each point
  bool is_settled_ = false;
};

}  // namespace klarm
