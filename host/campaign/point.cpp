#include "host/campaign/point.hpp"

#include <cmath>

namespace klarm {

bool Method::says(const std::string& key, const std::string& word) const {
  const auto found = std::ranges::find(type->keys, key, &Key::name);
  return found != type->keys.end() && setting(key, -2) == index_of(found->words, word);
}

Vector Event::mean_at(int k, int onset) const {
  if (!arrays.contains("slope")) return hypothesis.mean.at(k);
  return hypothesis.mean.at(k) + array("slope") * (k - onset + 1);
}

bool Event::is_constant() const {
  return hypothesis.span().length() == 1 && (!arrays.contains("slope") || array("slope").isZero(0));
}

std::vector<Model> Filter::models() const {
  std::vector<Model> all;
  for (const Mode& mode : modes) all.push_back(mode.model);
  if (all.empty()) all.push_back(model);
  return all;
}

double Detector::level(double threshold) const {
  if (has(trait::is_probability)) return std::log(threshold) - std::log1p(-threshold);
  return std::max(threshold, kernel::silent / 2);
}

std::vector<Phase> cycle_of(const ByStep<System>& system, const ByStep<Vector>& read) {
  const bool repeats = system.span().lead == 0;
  const int period = repeats ? (system.span() | read.span()).period : read.span().period;
  std::vector<Phase> cycle;
  for (int k = 1; k <= period; ++k) cycle.push_back({&system.at(repeats ? k : 1), read.at(k)});
  return cycle;
}

}  // namespace klarm
