// What every back end needs to run a campaign: its cells, their noise factors and covariances, and
// the use of the draws, which is the same in all cells so that they can be compared.
#pragma once

#include <memory>
#include <vector>

#include "host/campaign/campaign.hpp"
#include "host/plan/covariances.hpp"

namespace klarm {

// w = process (the step's first normals), v = sensor (its last m).
struct NoiseRoots {
  Matrix process;  // n x the rank of Q
  Matrix sensor;   // m x m
};

struct PointPlan {
  Point point;
  std::vector<Covariances> covariances;        // by filter
  Matrix initial_root;                         // n x n, of the truth's P0
  std::vector<std::vector<NoiseRoots>> noise;  // by scenario and regime
};

// What holds across the whole sweep.
struct Structure {
  int rank = 0;                     // normals drawn for the process noise at each step
  int regimes = 1;                  // the most of any scenario
  bool carries_state = false;       // some filter's F or H differs from the truth's somewhere
  std::vector<bool> is_correlated;  // by channel: R ties it to another, so an anomaly needs a draw
  std::vector<bool> shares_gains;   // by filter: one table of gains serves all runs
};

// One scenario at one combination of the parameters.
struct Cell {
  std::shared_ptr<const PointPlan> plan;
  const Structure* structure;
  int scenario_index;

  [[nodiscard]] const Point& point() const { return plan->point; }
  [[nodiscard]] const RunSettings& run() const { return plan->point.run; }
  [[nodiscard]] const Scenario& scenario() const { return point().scenarios[scenario_index]; }
  // The process root is padded to the structure's rank.
  [[nodiscard]] NoiseRoots noise(int regime) const;
  // "scenario bias at q = 2"
  [[nodiscard]] std::string name() const;
};

class Plan {
 public:
  // Checks every combination of the parameters. Throws InputError.
  explicit Plan(Campaign campaign);
  Plan(const Plan&) = delete;
  Plan& operator=(const Plan&) = delete;
  ~Plan() = default;

  [[nodiscard]] const Campaign& campaign() const { return campaign_; }
  [[nodiscard]] const Structure& structure() const { return structure_; }
  [[nodiscard]] const Point& first_point() const { return kept_.front()->point; }

  // Scenario changes fastest.
  [[nodiscard]] int cells() const { return campaign_.points() * scenarios(); }
  [[nodiscard]] Cell cell(int index) const;
  // Of any scenario, also one that the campaign does not simulate.
  [[nodiscard]] Cell cell(int point, int scenario_index) const;
  [[nodiscard]] int point_of(int cell) const { return cell / scenarios(); }
  [[nodiscard]] const RunSettings& run(int cell) const { return runs_[point_of(cell)]; }

 private:
  [[nodiscard]] int scenarios() const {
    return static_cast<int>(first_point().run.scenarios.size());
  }
  [[nodiscard]] std::shared_ptr<const PointPlan> plan_point(int index) const;
  void widen_structure(const PointPlan& plan);

  Campaign campaign_;
  Structure structure_;
  std::vector<RunSettings> runs_;                       // by point
  std::vector<std::shared_ptr<const PointPlan>> kept_;  // the first points; the rest are redone
};

}  // namespace klarm
