// [[filter]] and [[detector]], read by their entries in the registry.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "host/campaign/sections.hpp"

namespace klarm {
namespace {

using Reads = MethodType::Reads;

// d = ln((1 - p) (c01 - c00) / (p (c10 - c11))), where cij is the cost of deciding j when i is
// true. Demin and Mikhailyuk's (15) omits the logarithm, although it is compared with a log ratio.
double bayes_threshold(const Node& table, Scope& scope) {
  const double p = scope.number(*table.find("prior"), range::proper_probability);
  double cost_ratio = 1;
  if (const Node* node = table.find("costs")) {
    const std::string form =
        "Write [[c00, c01], [c10, c11]], where c01 is the cost of a false alarm and c10 that of a "
        "miss.";
    const Matrix c = read_matrix(*node, scope).sized(2, 2, form);
    if (c(0, 1) <= c(0, 0) || c(1, 0) <= c(1, 1)) {
      node->refuse("makes an error cost no more than the right decision.", form);
    }
    cost_ratio = (c(0, 1) - c(0, 0)) / (c(1, 0) - c(1, 1));
  }
  return std::log((1 - p) / p * cost_ratio);
}

std::vector<double> read_thresholds(const Node& table, const MethodType& type, Scope& scope) {
  const Node* given = table.either("threshold", "prior");
  if (given == nullptr) {
    table.refuse("has no threshold.", type.takes_prior ? "Give threshold, or the prior of a fault."
                                                       : "Give one, or a list of them.");
  }
  if (given->key == "prior") return {bayes_threshold(table, scope)};
  if (const Node* costs = table.find("costs"))
    costs->refuse("needs a prior.", "Give prior in place of threshold.");
  if (given->items.size() > limits::thresholds) {
    given->refuse("is too long a list.",
                  fmt::format("Give at most {} thresholds.", limits::thresholds));
  }
  std::vector<double> thresholds;
  for (const Node* item : given->as_list()) thresholds.push_back(scope.number(*item));
  return thresholds;
}

double read_setting(const Node& node, const Key& key, Scope& scope) {
  if (key.kind == Key::Kind::flag) return node.as_flag() ? 1 : 0;
  return key.kind == Key::Kind::steps ? scope.steps(node, 1, key.most)
                                      : scope.number(node, key.range);
}

// `keys` are those that the caller reads itself.
Method read_method(const Node& table, const std::vector<MethodType>& types, Names keys,
                   const Point& point, Scope& scope) {
  Names type_names;
  for (const MethodType& type : types) type_names.push_back(type.name);
  const MethodType& type = types[read_type(table, type_names)];
  keys.insert(keys.begin(), {"name", "type"});
  for (const Key& key : type.keys) keys.push_back(key.name);
  if (type.reads == Reads::energy) keys.emplace_back("channels");
  if (type.reads == Reads::log_ratio)
    keys.insert(keys.end(), hypothesis_keys().begin(), hypothesis_keys().end());
  if (type.takes_prior) keys.insert(keys.end(), {"prior", "costs"});
  if (type.takes_prior && index_of(keys, "threshold") < 0) keys.emplace_back("threshold");
  table.allow_only(keys);

  Method method{read_name(table), table.where, &type, {}, read_hypothesis(table, point, scope), {}};
  if (type.reads == Reads::log_ratio && table.either("mean", "shift") == nullptr &&
      table.either("variance", "excess") == nullptr) {
    table.refuse("does not say what fault it looks for.",
                 "Give mean or shift, variance or excess, or one of each.");
  }
  for (const Key& key : type.keys) {
    if (const Node* node = table.find(key.name)) {
      method.settings[key.name] = read_setting(*node, key, scope);
    } else if (key.fallback) {
      method.settings[key.name] = *key.fallback;
    }
  }
  const auto is_given = [&](const std::string& key) { return table.find(key) != nullptr; };
  if (!type.exactly_one_of.empty() && std::ranges::count_if(type.exactly_one_of, is_given) != 1) {
    table.refuse(fmt::format("needs exactly one of {}.", listed(type.exactly_one_of)),
                 "Give the one that you mean.");
  }
  if (index_of(keys, "threshold") >= 0) method.thresholds = read_thresholds(table, type, scope);
  return method;
}

[[noreturn]] void refuse_repeated_name(const Node& table, const std::string& name) {
  table.refuse(fmt::format("has the name {}, like an earlier one.", in_quotes(name)),
               "Give it a name of its own, as in name = \"second\".");
}

}  // namespace

std::vector<Filter> read_filters(const Node& root, const Point& point, const ModelSource& model,
                                 Scope& scope) {
  std::vector<Filter> filters;
  for (const Node* table : tables_of(root, "filter")) {
    Method method = read_method(*table, filter_types(), model_keys(), point, scope);
    if (method.thresholds.size() > 1) {
      table->find("threshold")
          ->refuse("is a list, but a filter has one threshold.",
                   "List the values under [parameters] and use that name here.");
    }
    if (std::ranges::count(filters, method.name, &Filter::name) > 0)
      refuse_repeated_name(*table, method.name);
    const auto is_given = [&](const std::string& key) { return table->find(key) != nullptr; };
    const bool differs = std::ranges::any_of(model_keys(), is_given);
    filters.push_back(
        {std::move(method), differs ? model.with(*table, scope).model() : point.model});
  }
  if (filters.empty()) {
    const MethodType& kalman = filter_types().front();
    filters.push_back(
        {{kalman.name, root.find("model")->where, &kalman, {}, read_channels({}, point), {}},
         point.model});
  }
  return filters;
}

std::vector<Detector> read_detectors(const Node& root, const Point& point, Scope& scope) {
  Names filters;
  for (const Filter& filter : point.filters) filters.push_back(filter.name);
  std::vector<Detector> detectors;
  for (const Node* table : tables_of(root, "detector")) {
    Detector detector{read_method(*table, detector_types(),
                                  {"threshold", "filter", "start", "persistence"}, point, scope)};
    if (const Node* filter = table->find("filter")) {
      detector.filter = index_of(filters, filter->as_text());
      if (detector.filter < 0) {
        filter->refuse(fmt::format("names the unknown filter {}.", in_quotes(filter->text)),
                       suggest(filter->text, filters, "The filters are"));
      }
    }
    if (const Node* start = table->find("start"))
      detector.start = scope.steps(*start, 1, point.run.horizon);
    if (const Node* count = table->find("persistence"))
      detector.persistence = scope.steps(*count, 1, std::min(limits::window, point.run.horizon));
    const double degrees =
        detector.setting("window") * static_cast<double>(detector.hypothesis.channels.size());
    if (detector.setting("tail") != 0 && degrees > limits::tail_degrees) {
      table->find("tail")->refuse(
          fmt::format("would need {} degrees of freedom.", degrees),
          fmt::format("Keep window times channels to {}, or put the threshold on the plain sum.",
                      with_commas(limits::tail_degrees)));
    }
    for (const Detector& other : detectors) {
      if (other.name == detector.name && other.filter == detector.filter)
        refuse_repeated_name(*table, detector.name);
    }
    detectors.push_back(std::move(detector));
  }
  return detectors;
}

}  // namespace klarm
