#include "host/engine/benches.hpp"

namespace klarm {

Benches::Benches(const Campaign& campaign, std::optional<Along> along)
    : campaign_(along ? campaign.along(along->point, along->parameter, along->values) : campaign),
      along_(std::move(along)) {}

Bench& Benches::operator[](Use use) {
  if (!benches_.contains(use)) benches_.emplace(use, Bench{along_, use, plan_for(campaign_, use)});
  return benches_.at(use);
}

Order order_for(const Task& task) {
  const Point& point = task.cell.point();
  Order order{task.cell.plan->index,
              task.cell.scenario_index,
              point.run.horizon,
              point.run.climber,
              point.run.metrics.delay,
              {},
              {},
              {},
              task.ladder,
              task.runs};
  for (const Detector& detector : point.detectors)
    order.levels.push_back(detector.levels), order.own_levels.push_back(detector.own_level);
  for (const Pair& pair : point.pairs) order.pairs.emplace_back(pair.later, pair.earlier);
  return order;
}

Task task_from(const Order& order, const Bench& bench) {
  const auto change = [&](Point& point) {
    point.run.horizon = order.horizon, point.run.climber = order.climber;
    point.run.metrics.delay = order.has_delay;
    for (std::size_t d = 0; d < point.detectors.size(); ++d)
      point.detectors[d].levels = order.levels.at(d),
      point.detectors[d].own_level = order.own_levels.at(d);
    point.pairs.clear();
    for (const auto& [later, earlier] : order.pairs) point.pairs.push_back({later, earlier});
  };
  return {bench.plan->cell(order.point, order.scenario).with(change), order.runs, order.ladder};
}

Cell shortened(const Cell& cell, int steps) {
  if (cell.run().horizon <= steps) return cell;
  return cell.with([&](Point& point) {
    point.run.horizon = steps, point.run.burn_in = 0;
    for (Detector& detector : point.detectors)
      detector.start = 1, detector.persistence = std::min(detector.persistence, steps);
  });
}

}  // namespace klarm
