// A campaign: its text as a tree, and the grid of parameter combinations that it spans.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "host/campaign/node.hpp"
#include "host/campaign/point.hpp"

namespace klarm {

// What the command line changes. Values are text, as they were typed.
struct Overrides {
  std::optional<std::string> runs, seed;
  Names parameters;  // each NAME=VALUE, or NAME=[VALUE, VALUE, ...]
};

class Campaign {
 public:
  explicit Campaign(Node root, const Overrides& overrides = {});

  // With the overrides written in.
  [[nodiscard]] const Node& root() const { return *root_; }
  // And with the defaults of [run], the default filter and every name.
  [[nodiscard]] Node with_defaults() const;

  // The combinations, with the last parameter changing fastest.
  [[nodiscard]] int points() const { return points_; }
  // Reads and checks the whole campaign there. Throws InputError.
  [[nodiscard]] Point point(int index) const;

 private:
  struct Axis {
    const Node* node;
    int count;
  };

  Parameters bind_parameters(int index, Scope& scope) const;

  std::shared_ptr<const Node> root_;
  std::vector<Axis> axes_;
  int points_ = 1;
};

// "q = 2, r = 0.5"
std::string describe(const Parameters& parameters);

}  // namespace klarm
