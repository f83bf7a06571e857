// A campaign's plans, one for each of its uses, and the tasks that are run on them.
#pragma once

#include "host/ledger/account.hpp"
#include "host/plan/uses.hpp"

namespace klarm {

// The arguments of Campaign::along.
struct Along {
  int point = 0;
  std::string parameter;
  std::vector<double> values;
};

// It gets its back end when it first has work.
struct Bench {
  std::optional<Along> along;
  Use use;
  std::unique_ptr<Plan> plan;
  std::unique_ptr<Backend> backend = {};
};

// Each is made when it is first asked for.
class Benches {
 public:
  explicit Benches(const Campaign& campaign, std::optional<Along> along = std::nullopt);

  [[nodiscard]] const Campaign& campaign() const { return campaign_; }
  Bench& operator[](Use use);
  Cell cell(Use use, int point, int scenario = 0) {
    return (*this)[use].plan->cell(point, scenario);
  }

 private:
  Campaign campaign_;
  std::optional<Along> along_;
  std::map<Use, Bench> benches_;
};

struct Task {
  Cell cell;
  Runs runs;
  std::shared_ptr<const Ladder> ladder = {};  // of a climb
  // Its entry in the ledger, where later tasks carry it further. With none, it is scratch work.
  std::string name = {};
  std::uint64_t counted = 0;  // of its runs, those that progress already includes
};

// Some runs of one of a pass's tasks.
struct Piece {
  int task;
  Runs runs;
};

// All that a task changes in its bench's cell. From this another process makes the same task.
struct Order {
  int point = 0, scenario = 0, horizon = 0, climber = 0;
  bool has_delay = false;
  std::vector<std::vector<double>> levels;  // by detector
  std::vector<double> own_levels;
  std::vector<std::pair<int, int>> pairs;
  std::shared_ptr<const Ladder> ladder;
  Runs runs;
};

Order order_for(const Task& task);
Task task_from(const Order& order, const Bench& bench);

auto members(Is<Along> auto& a) { return std::tie(a.point, a.parameter, a.values); }
auto members(Is<Order> auto& o) {
  return std::tie(o.point, o.scenario, o.horizon, o.climber, o.has_delay, o.levels, o.own_levels,
                  o.pairs, o.ladder, o.runs);
}

// For at most so many steps, with its detectors free to alarm in them.
Cell shortened(const Cell& cell, int steps);

}  // namespace klarm
