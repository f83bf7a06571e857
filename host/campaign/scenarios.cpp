// [[fault]] and [[disturbance]], and the scenarios that they make.
#include <fmt/format.h>

#include <algorithm>

#include "host/campaign/sections.hpp"

namespace klarm {
namespace {

void read_onset(const Node& node, Activity& activity, Scope& scope) {
  if (!node.is(Node::Kind::table)) {
    activity.onset = scope.steps(node, 1);
    return;
  }
  node.allow_only({"geometric", "uniform"});
  const Node* law = node.either("geometric", "uniform");
  if (law == nullptr)
    node.refuse("is empty.", "Give { geometric = p } or { uniform = [first, last] }.");
  if (law->key == "geometric") {
    activity.geometric = scope.number(*law, range::probability);
    if (activity.geometric == 0)
      law->refuse("is 0, so the onset never comes.", "Give a chance above 0.");
    return;
  }
  if (!law->is(Node::Kind::list) || law->items.size() != 2) {
    law->refuse("must be two steps.", "Write { uniform = [first, last] }.");
  }
  activity.onset = scope.steps(law->items[0], 1);
  activity.spread = scope.steps(law->items[1], activity.onset) - activity.onset + 1;
}

Activity read_activity(const Node& table, Scope& scope) {
  Activity activity;
  if (const Node* onset = table.find("onset")) read_onset(*onset, activity, scope);
  if (const Node* duration = table.find("duration")) activity.duration = scope.steps(*duration, 1);
  const Node* chance = table.either("probability", "markov");
  const Node* once = table.find("once");
  const bool is_once = once != nullptr && once->as_flag();
  if (is_once && table.find("probability") == nullptr) {
    once->refuse("needs a probability.", "Give the chance that it acts in a run.");
  }
  if (chance == nullptr) return activity;
  if (chance->key == "markov") {
    chance->allow_only({"enter", "leave"});
    const std::string mend = "Write markov = { enter = p, leave = q }, the chances at each step.";
    activity.enter = scope.number(chance->require("enter", mend), range::probability);
    activity.stay = 1 - scope.number(chance->require("leave", mend), range::probability);
  } else if (is_once) {
    activity.once = scope.number(*chance, range::probability);
  } else {
    activity.enter = activity.stay = scope.number(*chance, range::probability);
  }
  return activity;
}

void read_anomaly(const Node& table, const Point& point, Scope& scope, Event& event) {
  const Node* mean = table.find("mean");
  bool varies = false;
  if (mean != nullptr) {
    scope.set_step(event.activity.onset);
    (void)read_matrix(*mean, scope);
    varies = scope.used_step();
    scope.set_step(std::nullopt);
  }
  Node constant_part = table;
  if (varies) {
    (void)table.either("mean", "shift");
    std::erase_if(constant_part.items, [](const Node& item) { return item.key == "mean"; });
  }
  event.anomaly = read_hypothesis(constant_part, point, scope);
  if (const Node* slope = table.either("slope", "rate")) {
    event.slope =
        read_per_channel(*slope, event.anomaly, scope) * (slope->key == "rate" ? point.dt : 1);
  }
  if (!varies) return;
  if (point.run.horizon > limits::varying_steps) {
    mean->refuse("uses k or t over too long a horizon.",
                 fmt::format("Set run.horizon to {} or less, or use slope for a ramp.",
                             with_commas(limits::varying_steps)));
  }
  // Before the onset the expression need not have a value, as in sqrt(k - 100).
  event.varying_mean.assign(point.run.horizon, Vector::Zero(point.m()));
  for (int k = event.activity.onset; k <= point.run.horizon; ++k) {
    scope.set_step(k);
    event.varying_mean[k - 1] = read_per_channel(*mean, event.anomaly, scope);
  }
  scope.set_step(std::nullopt);
}

Event read_event(const Node& table, bool is_fault, int index, const Point& point, Scope& scope) {
  Event event;
  event.type = static_cast<Event::Type>(read_type(table, {"anomaly", "model"}));
  const bool is_anomaly = event.type == Event::Type::anomaly;
  const Names effects =
      is_anomaly ? Names{"mean", "shift", "variance", "excess", "slope", "rate"} : system_keys();
  Names keys = {"name", "type", "onset", "duration", "probability", "once", "markov"};
  keys.insert(keys.end(), effects.begin(), effects.end());
  if (is_anomaly) keys.emplace_back("channels");
  if (is_fault) keys.emplace_back("scenario");
  table.allow_only(keys);
  if (std::ranges::none_of(effects,
                           [&](const std::string& key) { return table.find(key) != nullptr; })) {
    table.refuse("does nothing.", fmt::format("Give it {}.", listed(effects, "or")));
  }
  event.name = read_name(table);
  event.is_fault = is_fault;
  // Faults and disturbances alternate, so that adding one kind leaves the draws of the other alone.
  event.purpose =
      kernel::purpose::first_event + kernel::purpose::per_event * (2 * index + int{is_fault});
  event.activity = read_activity(table, scope);
  event.anomaly = read_channels(table, point);
  event.slope = Vector::Zero(point.m());
  if (is_anomaly) read_anomaly(table, point, scope, event);
  return event;
}

struct Draft {
  Scenario scenario;
  std::vector<const Node*> model_changes;

  void add(Event event, const Node& table) {
    if (event.type == Event::Type::model) {
      if (model_changes.size() == limits::model_changes) {
        table.refuse(fmt::format("is one change of model too many for the scenario {}.",
                                 in_quotes(scenario.name)),
                     fmt::format("A scenario has at most {}, disturbances included.",
                                 limits::model_changes));
      }
      event.regime_bit = 1 << model_changes.size();
      model_changes.push_back(&table);
    }
    scenario.events.push_back(std::move(event));
  }

  // Where two active changes give the same matrix, the later one's holds.
  Scenario finish(const ModelSource& truth, Scope& scope) {
    for (unsigned regime = 0; regime < 1U << model_changes.size(); ++regime) {
      ModelSource source = truth;
      for (std::size_t i = 0; i < model_changes.size(); ++i) {
        if ((regime >> i & 1U) != 0) source = source.with(*model_changes[i], scope, truth);
      }
      scenario.regimes.push_back(source.system());
    }
    return std::move(scenario);
  }
};

}  // namespace

std::vector<Scenario> read_scenarios(const Node& root, const Point& point, const ModelSource& truth,
                                     Scope& scope) {
  Draft nominal{{"nominal", {}, {}}, {}};
  int index = 0;
  for (const Node* table : tables_of(root, "disturbance")) {
    nominal.add(read_event(*table, false, index++, point, scope), *table);
  }
  std::vector<Draft> drafts = {nominal};
  Names names = {"nominal"}, fault_names;
  index = 0;
  for (const Node* table : tables_of(root, "fault")) {
    Event fault = read_event(*table, true, index++, point, scope);
    const Node* shared = table->find("scenario");
    const std::string name = shared != nullptr ? shared->as_text() : fault.name;
    if (name == "nominal") {
      table->refuse("is in the scenario \"nominal\", which has no fault.",
                    "Choose another name. What belongs to normal operation is a [[disturbance]].");
    }
    if (shared == nullptr && index_of(fault_names, name) >= 0) {
      table->refuse(fmt::format("is the second fault named {}.", in_quotes(name)),
                    "Give each a name of its own. Faults with the same scenario key act together.");
    }
    if (shared == nullptr) fault_names.push_back(name);
    if (index_of(names, name) < 0) {
      names.push_back(name);
      drafts.push_back(nominal);
      drafts.back().scenario.name = name;
    }
    drafts[index_of(names, name)].add(std::move(fault), *table);
  }
  std::vector<Scenario> scenarios;
  scenarios.reserve(drafts.size());
  for (Draft& draft : drafts) scenarios.push_back(draft.finish(truth, scope));
  return scenarios;
}

}  // namespace klarm
