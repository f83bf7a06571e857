// The names of states and channels, and the ways to refer to them.
#pragma once

#include "host/campaign/point.hpp"

namespace klarm {

// Of a list that may be absent.
Names read_names(const Node* node);
// Refuses a list that is `given` with another length, and numbers the items if there is none.
void name_by_number(Names& names, const Node* given, int count, const std::string& why);

// The position of a state or channel that is given by its name or its number from 1.
int read_position(const Node& node, const Names& names, const std::string& noun);
// Of a list with no repeats.
std::vector<int> read_positions(const Node& list, const Names& names, const std::string& noun);

// Each state, and then the `groups` of [model].
std::vector<StateSet> read_state_sets(const Node& model, const Names& states);

}  // namespace klarm
