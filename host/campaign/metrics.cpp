// Which metrics and series a campaign can have, and which it asks for.
#include <fmt/format.h>

#include <algorithm>

#include "host/campaign/sections.hpp"

namespace klarm {
namespace {

// A metric, and what the campaign lacks for it, if anything.
struct Offer {
  std::string name;
  bool Metrics::*flag;  // null for the rmse of `set`
  const char* lack;
  bool is_default = true;
  int set = 0;
};

const char* unless(bool holds, const char* lack) { return holds ? nullptr : lack; }
const char* first(const char* a, const char* b) { return a != nullptr ? a : b; }

// The metrics that have a row for each mode or gate.
void offer_parts(const Point& point, const char* steps, std::vector<Offer>& all) {
  const char *modes = "a detector with modes", *gates = "a gated filter";
  for (const Detector& detector : point.detectors) {
    for (const Mode& mode : detector.modes)
      all.push_back({"identified." + mode.name, &Metrics::identified, modes = nullptr, false});
  }
  for (const Filter& filter : point.filters) {
    for (const Gate& gate : filter.gates) {
      gates = steps;
      if (filter.gates.size() == 1) continue;
      all.push_back({"rejected." + gate.name, &Metrics::rejected, gates, false});
      all.push_back({"resets." + gate.name, &Metrics::resets, gates, false});
    }
  }
  const bool has_timeout = std::ranges::any_of(point.filters, [](const Filter& filter) {
    return std::ranges::count(filter.gates, never, &Gate::timeout) < std::ssize(filter.gates);
  });
  all.push_back({"identified", &Metrics::identified, modes});
  all.push_back({"rejected", &Metrics::rejected, gates});
  all.push_back({"resets", &Metrics::resets, gates, has_timeout});
}

std::vector<Offer> offers(const Point& point) {
  const RunSettings& run = point.run;
  const char* detector = unless(!point.detectors.empty(), "a [[detector]]");
  const char* fault =
      first(detector, unless(run.scenarios.back() > 0, "a scenario with a [[fault]]"));
  const char* steps = unless(!run.until_alarm, "runs of a fixed length, without until_alarm");
  const char* state = first(steps, unless(point.n() > 0, "a model with a state"));
  const char* endless = first(unless(run.until_alarm, "until_alarm = true"),
                              unless(run.scenarios.front() == 0, "the nominal scenario"));
  const char* lengths = first(first(detector, endless), unless(!run.is_rare, "method = \"plain\""));
  const char* ending = unless(std::ranges::any_of(point.detectors, &Detector::can_end),
                              "a test that can end with \"no fault\", such as sprt");
  // A run that goes on until it alarms misses nothing.
  const bool can_miss = run.has_horizon || run.deadline.has_value() || ending == nullptr;
  std::vector<Offer> all = {
      {"alpha", &Metrics::alpha, first(detector, steps)},
      {"beta", &Metrics::beta, first(fault, steps)},
      {"false_alarm", &Metrics::false_alarm, detector},
      {"miss", &Metrics::miss, fault, can_miss},
      {"delay", &Metrics::delay, fault},
      {"delay_capped", &Metrics::delay_capped, fault},
      {"delay_q50", &Metrics::delay_q50, fault},
      {"delay_q95", &Metrics::delay_q95, fault},
      {"arl", &Metrics::arl, first(detector, endless)},
      {"run_length_q05", &Metrics::run_length_q05, lengths},
      {"run_length_q50", &Metrics::run_length_q50, lengths},
      {"run_length_q95", &Metrics::run_length_q95, lengths},
      {"accept", &Metrics::accept, ending},
      {"stop", &Metrics::stop, ending},
      {"hazard", &Metrics::hazard, first(detector, unless(run.alert.has_value(), "run.alert"))},
      {"rmse", &Metrics::rmse, state},
      {"nis", &Metrics::nis, steps},
      {"nees", &Metrics::nees, state},
  };
  all.push_back({"detectable", &Metrics::detectable, unless(run.solve.has_value(), "run.solve")});
  for (int i = 0; i < std::ssize(point.sets); ++i)
    all.push_back({"rmse." + point.sets[i].name, nullptr, state, true, i});
  offer_parts(point, steps, all);
  return all;
}

int find_offer(const Node& item, const std::vector<Offer>& all, const Point& point) {
  Names names;
  for (const Offer& offer : all) names.push_back(offer.name);
  int index = index_of(names, item.as_text());
  for (int i = 0; i < point.n() && index < 0; ++i) {  // a named state may go by its number too
    if (item.text == fmt::format("rmse.{}", i + 1))
      index = index_of(names, "rmse." + point.states[i]);
  }
  if (index < 0) {
    item.refuse(fmt::format("is the unknown metric {}.", in_quotes(item.text)),
                suggest(item.text, names, "The metrics are"));
  }
  if (all[index].lack != nullptr) {
    item.refuse(fmt::format("asks for {}, which needs {}.", printable(item.text), all[index].lack),
                "Provide that, or leave the metric out.");
  }
  return index;
}

}  // namespace

Metrics read_metrics(const Node& run, const Point& point) {
  const std::vector<Offer> all = offers(point);
  const Node* list = run.find("metrics");
  std::vector<bool> is_asked(all.size());
  for (const Node* item : list != nullptr ? list->as_list() : std::vector<const Node*>{})
    is_asked[find_offer(*item, all, point)] = true;
  Metrics metrics;
  for (std::size_t i = 0; i < all.size(); ++i) {
    const Offer& offer = all[i];
    if (list != nullptr ? !is_asked[i] : offer.lack != nullptr || !offer.is_default) continue;
    if (list != nullptr) metrics.asked.push_back(offer.name);
    if (offer.flag != nullptr) {
      metrics.*offer.flag = true;
    } else {
      metrics.rmse_sets.push_back(offer.set);
    }
  }
  if (const Node* goals = run.find("relative_error")) {
    for (const Node& goal : goals->items) {
      Node name = goal;
      name.kind = Node::Kind::text, name.text = goal.key;
      const int index = find_offer(name, all, point);
      if (list != nullptr && !is_asked[index])
        goal.refuse("is not among the metrics.", "Add it to run.metrics.");
    }
  }
  return metrics;
}

std::vector<Series> read_series(const Node& list, const Point& point) {
  using Kind = Series::Kind;
  if (!point.run.has_horizon) list.refuse("needs runs of a known length.", "Give run.horizon.");
  std::vector<Series> all = {{"nis", Kind::nis}};
  for (const auto& [name, kind] : {std::pair{"rmse", Kind::rmse}, {"nees", Kind::nees}}) {
    if (point.n() > 0) all.push_back({name, kind});
    for (int i = 0; i < std::ssize(point.sets); ++i)
      all.push_back({fmt::format("{}.{}", name, point.sets[i].name), kind, i});
  }
  if (!point.detectors.empty())
    all.insert(all.end(), {{"alarming", Kind::alarming}, {"detected", Kind::detected}});
  for (const Filter& filter : point.filters) {
    for (const Mode& mode : filter.modes)
      all.push_back({"mode." + mode.name, Kind::mode, -1, mode.name});
  }
  Names names;
  for (const Series& series : all) names.push_back(series.name);
  std::vector<Series> chosen;
  for (const Node* item : list.as_list()) {
    int index = index_of(names, item->as_text());
    for (int i = 0; i < 2 * point.n() && index < 0; ++i) {  // a named state may go by its number
      const char* kind = i % 2 == 0 ? "rmse" : "nees";
      if (item->text == fmt::format("{}.{}", kind, i / 2 + 1))
        index = index_of(names, fmt::format("{}.{}", kind, point.states[i / 2]));
    }
    if (index < 0) {
      item->refuse(fmt::format("is the unknown series {}.", in_quotes(item->text)),
                   suggest(item->text, names, "This campaign's series are"));
    }
    if (std::ranges::count(chosen, names[index], &Series::name) == 0) chosen.push_back(all[index]);
  }
  return chosen;
}

}  // namespace klarm
