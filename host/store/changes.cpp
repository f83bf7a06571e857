#include "host/store/changes.hpp"

#include <fmt/format.h>

#include <map>

namespace klarm {
namespace {

// The words for each value, and the value in full.
using Leaves = std::map<std::string, std::pair<std::string, std::string>>;

// A file counts by its contents, so it may move.
void flatten(const Node& node, const std::string& path, const Names& ignored, Leaves& leaves) {
  if (index_of(ignored, path) >= 0) return;
  const auto leaf = [&](const std::string& text) { leaves[path] = {text, text}; };
  if (node.is(Node::Kind::flag)) return leaf(node.flag ? "true" : "false");
  if (node.is(Node::Kind::number))
    return leaf(node.integer && node.number > 0x1p53 ? std::to_string(*node.integer)
                                                     : fmt::format("{}", node.number));
  if (node.is(Node::Kind::text)) {
    leaves[path] = {in_quotes(node.text), '"' + node.text};
    return;
  }
  const Node* saved_digest = node.find("digest");
  for (std::size_t i = 0; i < node.items.size(); ++i) {
    const Node& item = node.items[i];
    const std::string inner = node.is(Node::Kind::list)
                                  ? fmt::format("{}[{}]", path, i + 1)
                                  : path + (path.empty() ? "" : ".") + printable(item.key);
    if (item.file || (saved_digest != nullptr && (item.key == "file" || item.key == "source"))) {
      leaves[inner] = {in_quotes(item.text), item.file ? item.file->digest() : saved_digest->text};
    } else if (&item != saved_digest) {
      flatten(item, inner, ignored, leaves);
    }
  }
}

Names parameter_order(const Node& campaign) {
  Names names;
  if (const Node* parameters = campaign.find("parameters")) {
    for (const Node& parameter : parameters->items) names.push_back(parameter.key);
  }
  return names;
}

}  // namespace

std::string changes_between(const Node& before, const Node& after, const Names& ignored) {
  constexpr std::size_t shown = 8;
  Names all_ignored = {"title", "run.confidence", "run.max_seconds"};
  all_ignored.insert(all_ignored.end(), ignored.begin(), ignored.end());
  Leaves was, is;
  flatten(before, "", all_ignored, was), flatten(after, "", all_ignored, is);
  Names changes;
  for (const auto& [path, old] : was) {
    const auto now = is.find(path);
    if (now == is.end()) {
      changes.push_back(fmt::format("{} was {}, and is gone", path, old.first));
    } else if (now->second.second != old.second) {
      changes.push_back(
          now->second.first == old.first
              ? fmt::format("{} is still {}, but its contents differ", path, old.first)
              : fmt::format("{} was {}, and is {}", path, old.first, now->second.first));
    }
  }
  for (const auto& [path, now] : is) {
    if (!was.contains(path)) changes.push_back(fmt::format("{} is new: {}", path, now.first));
  }
  if (changes.empty() && parameter_order(before) != parameter_order(after))
    changes.push_back("the parameters were in the order " + listed(parameter_order(before)));
  std::string lines;
  for (std::size_t i = 0; i < std::min(shown, changes.size()); ++i) lines += "\n    " + changes[i];
  return changes.size() > shown ? lines + fmt::format("\n    and {} more", changes.size() - shown)
                                : lines;
}

}  // namespace klarm
