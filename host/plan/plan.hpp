// A plan holds what every back end needs to run a campaign: its cells (one scenario at one
// combination of the parameters), the square roots of their noise covariances, and their filters'
// covariances. It also fixes how the random draws are used. That use is the same in all cells, so
// that cells can be compared on common random numbers.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "host/campaign/campaign.hpp"
#include "host/plan/bank_gains.hpp"

namespace klarm {

// The square roots that turn a step's standard normals into noise, for n states and m channels. The
// process noise w is `process` times the step's first normals, and the sensor noise v is `sensor`
// times its last m normals.
struct NoiseRoots {
  Matrix process;  // n x the rank of Q
  Matrix sensor;   // m x m
};

struct SeparationTables;

// One point (a combination of the parameters), with everything that is precomputed for it.
struct PointPlan {
  int index = 0;  // the point's position in the sweep
  Point point;
  std::vector<Covariances> covariances;  // by filter, for its first mode if it has several
  std::vector<StepRange> invertible;  // by filter: the steps at which every mode's P is invertible
  std::vector<std::optional<BankGains>> bank_gains;    // by detector
  Matrix initial_root;                                 // the n x n square root of the true P0
  std::vector<std::vector<ByStep<NoiseRoots>>> noise;  // by scenario and regime (see Structure)
  // By detector, what the host computes for the copies of its filter in solution separation, or
  // null.
  std::vector<std::shared_ptr<const SeparationTables>> separations;
};

// The sizes and features that one kernel needs to serve every cell of the sweep. A regime is the
// true model under one set of active model changes.
struct Structure {
  int rank = 0;                // the normals drawn for the process noise at each step
  int regimes = 1;             // the largest number of regimes in a scenario
  int coloured_noises = 0;     // the largest number of correlated noises in a scenario
  unsigned event_traits = 0;   // the union of the traits of all simulated faults and disturbances
  bool carries_state = false;  // whether some cell needs the true state x, and not only the error
  bool has_missing_readings = false;   // whether some reading can be missing
  bool is_nonlinear = false;           // whether some point needs the nonlinear kernels
  bool has_input_noise = false;        // whether the true system of some cell has input noise
  bool draws_input_anomalies = false;  // whether some anomaly on the inputs has a variance
  bool varies = false;                 // whether some model varies in time
  // If this is set, the true system has no noise, and the filter draws its fault-free innovations
  // directly (drawn_innovations.hpp).
  bool draws_innovations = false;
  // If this is set, the kernel leaves the events out of the true system, and adds the filter's
  // response to them from a table (event_response.hpp). The staged path of a GPU ignores it.
  bool superposes_events = false;
  // By channel, whether an anomaly's extra variance needs a draw of its own. Scaling up the
  // channel's noise is enough unless that noise has heavy tails or is correlated with another
  // channel's.
  std::vector<bool> needs_draw;
  std::vector<bool> shares_gains;  // by filter, whether one table of gains serves all runs
  // By filter, the numerical form in which a run carries its own covariance, if any point calls for
  // a particular form.
  std::vector<std::optional<CovarianceForm>> forms;
};

// One scenario at one combination of the parameters.
struct Cell {
  std::shared_ptr<const PointPlan> plan;
  const Structure* structure;
  int scenario_index;

  [[nodiscard]] const Point& point() const { return plan->point; }
  [[nodiscard]] const RunSettings& run() const { return plan->point.run; }
  [[nodiscard]] const Scenario& scenario() const { return point().scenarios[scenario_index]; }
  // Returns the key of the cell's random draws. This is the campaign's seed, unless faults have
  // priors. Each scenario then has a key of its own, so that the terms of the integrity risk are
  // independent.
  [[nodiscard]] std::uint64_t seed() const;
  // Returns the noise roots of a regime at step k, with the process root padded by zero columns to
  // Structure::rank. Both are 0 if the innovations are drawn directly.
  [[nodiscard]] NoiseRoots noise(int regime, int k = 1) const;
  // Returns the square root of the true P0, which is likewise 0 if the innovations are drawn
  // directly.
  [[nodiscard]] Matrix initial_root() const;
  // Returns 1 if the cell needs the true state x, and 0 otherwise. Another cell may make the kernel
  // carry x. The weight 0 then keeps x from growing in this cell, because a model mismatch of 0
  // times an overflowed x would be NaN.
  [[nodiscard]] double state_weight() const;
  // Returns the cell's name for messages, such as "bias at q = 2".
  [[nodiscard]] std::string name() const;

  // Returns a copy of the cell with `change` applied to its point. The change must need no new
  // kernel: other thresholds or a shorter horizon, for example.
  [[nodiscard]] Cell with(const std::function<void(Point&)>& change) const;
  // Returns the cell of another scenario at the same point.
  [[nodiscard]] Cell with_scenario(int scenario) const { return {plan, structure, scenario}; }
};

// A change that adapts every point of a campaign to another purpose, such as calibration.
struct Variant {
  std::function<void(Point&)> change = {};
  std::optional<int> horizon = {};  // a horizon that replaces the campaign's
};

// A checked campaign, ready to run: its cells and the Structure that they share.
class Plan {
 public:
  // Evaluates and checks every combination of the parameters. Throws InputError.
  explicit Plan(Campaign campaign, Variant variant = {});
  Plan(const Plan&) = delete;
  Plan& operator=(const Plan&) = delete;
  ~Plan() = default;

  [[nodiscard]] const Campaign& campaign() const { return campaign_; }
  [[nodiscard]] const Structure& structure() const { return structure_; }
  [[nodiscard]] const Point& first_point() const { return cached_points_.front()->point; }

  // Returns the number of simulated cells. In a cell's index, the scenario changes fastest.
  [[nodiscard]] int cells() const { return campaign_.points() * scenarios(); }
  [[nodiscard]] Cell cell(int index) const;
  // Returns the cell of any scenario at a point, even a scenario that is not simulated.
  [[nodiscard]] Cell cell(int point, int scenario_index) const;
  // Returns how many points fit in memory at the same time, up to `wanted`.
  [[nodiscard]] int points_at_once(std::uint64_t wanted) const {
    return static_cast<int>(std::min<std::uint64_t>(cached_points_.size(), wanted));
  }
  [[nodiscard]] int point_of(int cell) const { return cell / scenarios(); }
  [[nodiscard]] const RunSettings& run(int cell) const { return runs_[point_of(cell)]; }

 private:
  [[nodiscard]] int scenarios() const {
    return static_cast<int>(first_point().run.scenarios.size());
  }
  [[nodiscard]] std::shared_ptr<const PointPlan> plan_point(int index) const;

  Campaign campaign_;
  Variant variant_;
  Structure structure_;
  std::vector<RunSettings> runs_;  // by point
  // The first points, as many as fit the memory budget. Later points are planned again on demand.
  std::vector<std::shared_ptr<const PointPlan>> cached_points_;
};

}  // namespace klarm
