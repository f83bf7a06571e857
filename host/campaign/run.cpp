// [run]: how long and how often to simulate, and what to report.
#include <fmt/format.h>

#include <algorithm>

#include "host/campaign/sections.hpp"

namespace klarm {
namespace {

constexpr int default_cap = 1'000'000'000;

// A metric, and what the campaign lacks for it, if anything.
struct Offer {
  std::string name;
  bool Metrics::*flag;  // null for the rmse of `state`
  const char* lack;
  bool is_default = true;
  int state = 0;
};

std::vector<Offer> offers(const Node& section, const Point& point) {
  const RunSettings& run = point.run;
  const auto unless = [](bool holds, const char* lack) { return holds ? nullptr : lack; };
  const auto first = [](const char* a, const char* b) { return a != nullptr ? a : b; };
  const char* detector = unless(!point.detectors.empty(), "a [[detector]]");
  const char* fault =
      first(detector, unless(run.scenarios.back() > 0, "a scenario with a [[fault]]"));
  const char* steps = unless(!run.until_alarm, "runs of a fixed length, without until_alarm");
  const char* state = first(steps, unless(point.n() > 0, "a model with a state"));
  const char* endless = first(unless(run.until_alarm, "until_alarm = true"),
                              unless(run.scenarios.front() == 0, "the nominal scenario"));
  // A run that goes on until it alarms misses nothing.
  const bool can_miss = section.find("horizon") != nullptr || run.deadline.has_value();
  std::vector<Offer> all = {
      {"alpha", &Metrics::alpha, first(detector, steps)},
      {"beta", &Metrics::beta, first(fault, steps)},
      {"false_alarm", &Metrics::false_alarm, detector},
      {"miss", &Metrics::miss, fault, can_miss},
      {"delay", &Metrics::delay, fault},
      {"delay_capped", &Metrics::delay_capped, fault},
      {"arl", &Metrics::arl, first(detector, endless)},
      {"rmse", &Metrics::rmse, state},
      {"nis", &Metrics::nis, steps},
      {"nees", &Metrics::nees, state},
  };
  for (int i = 0; i < point.n(); ++i)
    all.push_back({"rmse." + point.states[i], nullptr, state, true, i});
  return all;
}

Metrics read_metrics(const Node& section, const Point& point) {
  const std::vector<Offer> all = offers(section, point);
  Names names;
  for (const Offer& offer : all) names.push_back(offer.name);
  const Node* list = section.find("metrics");
  std::vector<bool> is_asked(all.size());
  for (const Node* item : list != nullptr ? list->as_list() : std::vector<const Node*>{}) {
    int index = index_of(names, item->as_text());
    for (int i = 0; i < point.n() && index < 0; ++i) {  // a named state may go by its number too
      if (item->text == fmt::format("rmse.{}", i + 1))
        index = index_of(names, "rmse." + point.states[i]);
    }
    if (index < 0) {
      item->refuse(fmt::format("is the unknown metric {}.", in_quotes(item->text)),
                   suggest(item->text, names, "The metrics are"));
    }
    if (all[index].lack != nullptr) {
      item->refuse(
          fmt::format("asks for {}, which needs {}.", printable(item->text), all[index].lack),
          "Provide that, or leave the metric out.");
    }
    is_asked[index] = true;
  }
  Metrics metrics;
  for (std::size_t i = 0; i < all.size(); ++i) {
    const Offer& offer = all[i];
    if (list != nullptr ? !is_asked[i] : offer.lack != nullptr || !offer.is_default) continue;
    if (offer.flag != nullptr) {
      metrics.*offer.flag = true;
    } else {
      metrics.rmse_states.push_back(offer.state);
    }
  }
  return metrics;
}

std::vector<int> read_scenario_choice(const Node* list, const Point& point) {
  Names names;
  for (const Scenario& scenario : point.scenarios) names.push_back(scenario.name);
  std::vector<bool> is_chosen(names.size(), list == nullptr);
  for (const Node* item : list != nullptr ? list->as_list() : std::vector<const Node*>{}) {
    const int index = index_of(names, item->as_text());
    if (index < 0) {
      item->refuse(fmt::format("is the unknown scenario {}.", in_quotes(item->text)),
                   suggest(item->text, names, "The scenarios are"));
    }
    is_chosen[index] = true;
  }
  std::vector<int> chosen;
  for (int i = 0; i < std::ssize(names); ++i) {
    if (is_chosen[i]) chosen.push_back(i);
  }
  return chosen;
}

}  // namespace

RunSettings read_run(const Node& run, Scope& scope) {
  run.allow_only({"runs", "horizon", "seed", "until_alarm", "deadline", "burn_in", "scenarios",
                  "metrics", "confidence"});
  RunSettings s;
  if (const Node* runs = run.find("runs"))
    s.runs = static_cast<std::uint64_t>(scope.whole(*runs, 1, limits::runs));
  if (const Node* seed = run.find("seed")) {
    const bool is_exact = seed->integer && *seed->integer >= 0;
    s.seed = is_exact ? static_cast<std::uint64_t>(*seed->integer)
                      : static_cast<std::uint64_t>(scope.whole(*seed, 0, 0x1p53));
  }
  if (const Node* until = run.find("until_alarm")) s.until_alarm = until->as_flag();
  s.horizon =
      s.until_alarm && run.find("horizon") == nullptr
          ? default_cap
          : scope.steps(
                run.require(
                    "horizon",
                    "Give the steps of one run, as in horizon = 200, or set until_alarm = true."),
                1);
  if (const Node* deadline = run.find("deadline")) s.deadline = scope.steps(*deadline, 1);
  if (const Node* burn_in = run.find("burn_in"))
    s.burn_in = scope.steps(*burn_in, 0, s.horizon - 1);
  if (const Node* level = run.find("confidence"))
    s.confidence = Scope().number(*level, range::proper_probability);
  return s;
}

void read_selection(const Node& run, Point& point) {
  if (point.run.until_alarm && point.detectors.empty()) {
    run.find("until_alarm")
        ->refuse("is set, but there is no detector to alarm.", "Add a [[detector]].");
  }
  point.run.scenarios = read_scenario_choice(run.find("scenarios"), point);
  for (const int index : point.run.scenarios) {
    const Scenario& scenario = point.scenarios[index];
    int onset = never;
    for (const Event& event : scenario.events) {
      if (event.is_fault) onset = std::min(onset, event.activity.onset);
    }
    if (index > 0 && onset > point.run.horizon) {
      const Node* horizon = run.find("horizon");
      (horizon != nullptr ? *horizon : run)
          .refuse(fmt::format("ends a run at step {}, before the onset of {} at step {}.",
                              point.run.horizon, in_quotes(scenario.name), onset),
                  "Lengthen the horizon, or bring the onset forward.");
    }
  }
  point.run.metrics = read_metrics(run, point);
}

}  // namespace klarm
