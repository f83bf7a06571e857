// Which sets of channels a Kalman filter can do without (Zhadan 1985).
#pragma once

#include <atomic>

#include "host/campaign/point.hpp"

namespace klarm {

// A test that passes over some sets without evaluating them.
enum class Screen { none, rank, detectability };

struct ChannelRequest {
  double limit = 0;
  Matrix weight = {};  // D
  Screen screen = Screen::none;
};

struct ChannelSets {
  struct Set {
    std::vector<int> excluded;
    double accuracy;
  };

  std::vector<Set> admissible;  // by size, and then in the order of the channels
  std::uint64_t evaluations = 0, screened = 0;
  double best_accuracy = 0;  // with every channel
  double limit = 0;
  int horizon = 0;
  Names channels;
};

// tr(D P) at the horizon, with these channels left out at every step. Infinite if P overflows.
double accuracy_without(const Point& point, const std::vector<int>& excluded, const Matrix& weight);

// All sets whose accuracy is within the limit. Leaving out more never helps, so a set is evaluated
// only if all its subsets that are one smaller are admissible. Throws InputError.
ChannelSets admissible_sets(const Point& point, const ChannelRequest& request,
                            const std::atomic<bool>* stop = nullptr);

// `text` names a state or a group, or is a matrix.
Matrix read_weight(const Point& point, const std::optional<std::string>& text);

}  // namespace klarm
