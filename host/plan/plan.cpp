#include "host/plan/plan.hpp"

#include <fmt/format.h>

#include "host/support/error.hpp"

namespace klarm {
namespace {

constexpr std::size_t kept_budget = std::size_t{32} << 20;

Matrix without_zero_columns(const Matrix& A) {
  Matrix result(A.rows(), A.cols());
  Eigen::Index count = 0;
  for (Eigen::Index j = 0; j < A.cols(); ++j) {
    if (!A.col(j).isZero(0)) result.col(count++) = A.col(j);
  }
  return result.leftCols(count);
}

std::size_t rough_bytes(const PointPlan& plan) {
  const std::size_t side = plan.point.n() + plan.point.m(), system = 512 + 32 * side * side;
  std::size_t bytes = system * (2 + plan.point.filters.size()) + 512 * plan.point.detectors.size();
  for (const Covariances& covariances : plan.covariances) bytes += covariances.bytes();
  for (const Scenario& scenario : plan.point.scenarios) {
    bytes += system * scenario.regimes.size();
    for (const Event& event : scenario.events)
      bytes += 512 + event.varying_mean.size() * (48 + 8 * side);
  }
  return bytes;
}

}  // namespace

NoiseRoots Cell::noise(int regime) const {
  const NoiseRoots& roots = plan->noise[scenario_index][regime];
  Matrix process = Matrix::Zero(point().n(), structure->rank);
  process.leftCols(roots.process.cols()) = roots.process;
  return {process, roots.sensor};
}

std::string Cell::name() const {
  const Parameters& parameters = point().parameters;
  return printable(scenario().name) + (parameters.empty() ? "" : " at " + describe(parameters));
}

Plan::Plan(Campaign campaign) : campaign_(std::move(campaign)) {
  std::size_t bytes = 0;
  for (int index = 0; index < campaign_.points(); ++index) {
    auto plan = plan_point(index);
    widen_structure(*plan);
    runs_.push_back(plan->point.run);
    bytes += rough_bytes(*plan);
    if (index == 0 || bytes < kept_budget) kept_.push_back(std::move(plan));
  }
}

std::shared_ptr<const PointPlan> Plan::plan_point(int index) const {
  auto plan = std::make_shared<PointPlan>();
  const Point& point = plan->point = campaign_.point(index);
  try {
    for (const Filter& filter : point.filters)
      plan->covariances.emplace_back(filter, point.run.horizon);
  } catch (const InputError& error) {
    throw index == 0 ? error
                     : error.with_note(fmt::format("This is at {}.", describe(point.parameters)));
  }
  plan->initial_root = covariance_root(point.truth.P0);
  for (const Scenario& scenario : point.scenarios) {
    std::vector<NoiseRoots>& roots = plan->noise.emplace_back();
    for (const System& regime : scenario.regimes) {
      roots.push_back({without_zero_columns(covariance_root(regime.Q)), covariance_root(regime.R)});
    }
  }
  return plan;
}

void Plan::widen_structure(const PointPlan& plan) {
  const Point& point = plan.point;
  structure_.is_correlated.resize(point.m(), false);
  structure_.shares_gains.resize(point.filters.size(), true);
  for (std::size_t f = 0; f < point.filters.size(); ++f) {
    if (!point.filters[f].type->is_linear || !plan.covariances[f].is_complete())
      structure_.shares_gains[f] = false;
  }
  for (std::size_t s = 0; s < point.scenarios.size(); ++s) {
    structure_.regimes = std::max(structure_.regimes, static_cast<int>(plan.noise[s].size()));
    for (const NoiseRoots& roots : plan.noise[s]) {
      structure_.rank = std::max(structure_.rank, static_cast<int>(roots.process.cols()));
    }
    for (const System& regime : point.scenarios[s].regimes) {
      for (const Filter& filter : point.filters)
        structure_.carries_state |= has_gap(regime, filter.model.system);
      for (int j = 0; j < point.m(); ++j) {
        if ((regime.R.row(j).array() != 0).count() > 1) structure_.is_correlated[j] = true;
      }
    }
  }
}

Cell Plan::cell(int index) const {
  return cell(point_of(index), first_point().run.scenarios[index % scenarios()]);
}

Cell Plan::cell(int point, int scenario_index) const {
  return {point < std::ssize(kept_) ? kept_[point] : plan_point(point), &structure_,
          scenario_index};
}

}  // namespace klarm
