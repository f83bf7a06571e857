// The readers of a campaign's sections. Each takes the part of the Point that is filled so far.
#pragma once

#include "host/campaign/model.hpp"
#include "host/campaign/point.hpp"

namespace klarm {

// The tables of [[key]], which may be absent.
std::vector<const Node*> tables_of(const Node& root, const std::string& key);

// The position in `types` of the table's `type`.
int read_type(const Node& table, const Names& types);
// Its `name`, or else its `type`.
const std::string& read_name(const Node& table);

const Names& hypothesis_keys();
// The `channels` alone, with a zero mean and variance.
Hypothesis read_channels(const Node& table, const Point& point);
// A number, or one for each of `on`'s channels, as a vector over all channels.
Vector read_per_channel(const Node& node, const Hypothesis& on, Scope& scope);
Hypothesis read_hypothesis(const Node& table, const Point& point, Scope& scope);

// [run] comes in two halves, since faults need the horizon and the metrics need the faults.
RunSettings read_run(const Node& run, Scope& scope);
void read_selection(const Node& run, Point& point);

std::vector<Scenario> read_scenarios(const Node& root, const Point& point, const ModelSource& truth,
                                     Scope& scope);
std::vector<Filter> read_filters(const Node& root, const Point& point, const ModelSource& model,
                                 Scope& scope);
std::vector<Detector> read_detectors(const Node& root, const Point& point, Scope& scope);

}  // namespace klarm
