// What faults, filters and detectors have in common.
#include "host/campaign/sections.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace klarm {
namespace {

// The value of `absolute`, or that of `relative` in units of R_jj^power.
Vector read_scaled(const Node& table, const char* absolute, const char* relative, double power,
                   const Hypothesis& on, const Point& point, Scope& scope) {
  const Node* node = table.either(absolute, relative);
  if (node == nullptr) return Vector::Zero(point.m());
  Vector values = read_per_channel(*node, on, scope);
  for (const int j : on.channels) {
    if (node->key == absolute) break;
    const double R = point.model.system.R(j, j);
    if (R == 0) {
      node->refuse(
          fmt::format("is in units of R, which is 0 for channel {}.", printable(point.channels[j])),
          fmt::format("Give {} instead.", absolute));
    }
    values(j) *= std::pow(R, power);
  }
  return values;
}

}  // namespace

std::vector<const Node*> tables_of(const Node& root, const std::string& key) {
  const Node* list = root.find(key);
  if (list == nullptr || (list->is(Node::Kind::list) && list->items.empty())) return {};
  const auto is_table = [](const Node& item) { return item.is(Node::Kind::table); };
  if (!list->is(Node::Kind::list) || !std::ranges::all_of(list->items, is_table)) {
    list->refuse("must be a list of tables.",
                 fmt::format("Head each with [[{}]], in double brackets.", key));
  }
  if (list->items.size() > limits::parts) {
    list->refuse(
        fmt::format("has {} tables.", list->items.size()),
        fmt::format("A campaign has at most {}. Sweep a parameter instead.", limits::parts));
  }
  return list->as_list();
}

int read_type(const Node& table, const Names& types) {
  const Node& type = table.require("type", fmt::format("Give type as {}.", listed(types, "or")));
  const int index = index_of(types, type.as_text());
  if (index < 0) {
    type.refuse(fmt::format("is the unknown type {}.", in_quotes(type.text)),
                suggest(type.text, types, "The types are"));
  }
  return index;
}

const std::string& read_name(const Node& table) {
  const Node* name = table.find("name");
  return (name != nullptr ? name : table.find("type"))->as_text();
}

const Names& hypothesis_keys() {
  static const Names keys = {"channels", "mean", "shift", "variance", "excess"};
  return keys;
}

Hypothesis read_channels(const Node& table, const Point& point) {
  Hypothesis result{{}, Vector::Zero(point.m()), Vector::Zero(point.m())};
  if (const Node* list = table.find("channels")) {
    for (const Node* item : list->as_list()) {
      const int j = read_position(*item, point.channels, "channel");
      if (std::ranges::count(result.channels, j) > 0)
        item->refuse("repeats a channel.", "List each once.");
      result.channels.push_back(j);
    }
  } else {
    for (int j = 0; j < point.m(); ++j) result.channels.push_back(j);
  }
  return result;
}

Vector read_per_channel(const Node& node, const Hypothesis& on, Scope& scope) {
  const Vector values =
      read_matrix(node, scope)
          .vector(std::ssize(on.channels),
                  "Give one number, or one for each of the channels. To try several "
                  "values, list them under [parameters] and use that name here.");
  Vector all = Vector::Zero(on.mean.size());
  all(on.channels) = values;
  return all;
}

Hypothesis read_hypothesis(const Node& table, const Point& point, Scope& scope) {
  Hypothesis result = read_channels(table, point);
  result.variance = read_scaled(table, "variance", "excess", 1, result, point, scope);
  if (result.variance.minCoeff() < 0) {
    table.either("variance", "excess")
        ->refuse("is negative.", "An anomaly adds noise: give 0 or more.");
  }
  result.mean = read_scaled(table, "mean", "shift", 0.5, result, point, scope);
  return result;
}

}  // namespace klarm
