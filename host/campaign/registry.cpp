#include "host/campaign/registry.hpp"

namespace klarm {

Key key::number(std::string name, Range range, std::optional<double> fallback) {
  return {std::move(name), Key::Kind::number, fallback, range};
}

Key key::steps(std::string name, std::optional<double> fallback, int most) {
  return {std::move(name), Key::Kind::steps, fallback, {}, most};
}

Key key::readings(std::string name, std::optional<double> fallback, int most) {
  return {std::move(name), Key::Kind::readings, fallback, {}, most};
}

Key key::flag(std::string name) { return {std::move(name), Key::Kind::flag, 0}; }

Key key::word(std::string name, Names words, std::optional<double> fallback) {
  return {.name = std::move(name),
          .kind = Key::Kind::word,
          .fallback = fallback,
          .words = std::move(words)};
}

Key key::of_kind(std::string name, Key::Kind kind, Range range) {
  return {std::move(name), kind, std::nullopt, range};
}

Key key::special(std::string name) { return of_kind(std::move(name), Key::Kind::special); }

const Names& form_names() {
  static const Names names = {"covariance", "sequential", "potter", "bierman", "carlson", "srif"};
  return names;
}

}  // namespace klarm
