// From the bytes of a TOML file to Nodes.
#include <fmt/format.h>
#include <toml++/toml.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <system_error>

#include "host/campaign/limits.hpp"
#include "host/campaign/node.hpp"
#include "host/support/error.hpp"
#include "host/support/files.hpp"

namespace klarm {
namespace {

Node convert(const toml::node& from, const std::string& file, std::string path, int depth) {
  Node node;
  node.where = path.empty() ? file : fmt::format("{}:{}", file, from.source().begin.line);
  node.path = std::move(path);
  if (depth > 16) node.refuse("is nested too deeply.", "No campaign needs more than 16 levels.");
  if (const toml::table* table = from.as_table()) {
    std::vector<std::pair<std::string, const toml::node*>> entries;
    for (const auto& [key, value] : *table) entries.emplace_back(key.str(), &value);
    std::ranges::stable_sort(entries, [](const auto& a, const auto& b) {
      return a.second->source().begin < b.second->source().begin;
    });
    for (const auto& [key, value] : entries) {
      const std::string inner = node.path + (node.path.empty() ? "" : ".") + printable(key);
      node.items.push_back(convert(*value, file, inner, depth + 1));
      node.items.back().key = key;
    }
  } else if (const toml::array* array = from.as_array()) {
    node.kind = Node::Kind::list;
    for (const toml::node& item : *array) {
      const std::string inner = fmt::format("{}[{}]", node.path, node.items.size() + 1);
      node.items.push_back(convert(item, file, inner, depth + 1));
    }
  } else if (const auto* text = from.as_string()) {
    node.kind = Node::Kind::text, node.text = text->get();
  } else if (const auto* flag = from.as_boolean()) {
    node.kind = Node::Kind::flag, node.flag = flag->get();
  } else if (const auto* integer = from.as_integer()) {
    node.kind = Node::Kind::number, node.integer = integer->get();
    node.number = static_cast<double>(integer->get());
  } else if (const auto* number = from.as_floating_point()) {
    node.kind = Node::Kind::number, node.number = number->get();
    if (!std::isfinite(node.number)) node.refuse("is not finite.", "Give a finite number.");
  } else {
    node.refuse("is a date or a time of day.", "Write a number, or a time such as \"10 s\".");
  }
  return node;
}

std::string_view line_of(std::string_view text, std::size_t number) {
  for (; number > 1 && text.find('\n') != std::string_view::npos; --number) {
    text.remove_prefix(text.find('\n') + 1);
  }
  return text.substr(0, text.find('\n'));
}

std::string syntax_mend(std::string_view line) {
  const auto has = [&](std::string_view part) { return line.find(part) != std::string_view::npos; };
  const std::string shown =
      fmt::format("The line reads: {}\n  ", printable(trimmed(line).substr(0, 100)));
  if (has("```")) return shown + "That is a Markdown fence. Delete it, and the one at the end.";
  if (has("“") || has("”") || has("‘") || has("’")) return shown + "Use straight quotes (\").";
  if (has("\u00A0")) return shown + "It holds a no-break space. Type an ordinary one.";
  if (has("−") || has("–")) return shown + "It holds a typeset minus. Type a hyphen (-).";
  return shown + "Text, expressions and MATLAB matrices go in quotes, as in F = \"[1 dt; 0 1]\"; " +
         "numbers take a decimal point.";
}

}  // namespace

Node parse_toml(std::string_view text, const std::string& name) {
  if (text.starts_with("\xFF\xFE") || text.starts_with("\xFE\xFF") ||
      text.find('\0') != std::string_view::npos) {
    throw InputError(name, "this is UTF-16 or a binary file.", "Save the campaign as UTF-8 text.");
  }
  if (text.find('\r') != std::string_view::npos && text.find('\n') == std::string_view::npos) {
    return parse_toml(replace_all(std::string(text), "\r", "\n"), name);  // old Macintosh line ends
  }
  try {
    return convert(toml::parse(text), name, "", 0);
  } catch (const toml::parse_error& error) {
    const std::size_t line = error.source().begin.line;
    const bool is_encoding = error.description().find("utf-8") != std::string_view::npos;
    throw InputError(
        fmt::format("{}:{}", name, line),
        fmt::format("this is not valid TOML. {}.", printable(error.description())),
        is_encoding ? "Save the campaign as UTF-8." : syntax_mend(line_of(text, line)));
  }
}

Node read_toml(const std::filesystem::path& path) {
  const std::string name = printable(path.string());
  const auto text = read_file(path, limits::file_bytes + 1);
  if (!text) {
    throw InputError(name,
                     fmt::format("cannot read it: {}.", std::generic_category().message(errno)),
                     "Give the path of a campaign file, such as experiments/boeing-747.toml.");
  }
  if (text->size() > limits::file_bytes) {
    throw InputError(name, fmt::format("the file is over {} MB.", limits::file_bytes >> 20),
                     "A campaign is a short TOML file. Is this the right one?");
  }
  return parse_toml(*text, name);
}

}  // namespace klarm
