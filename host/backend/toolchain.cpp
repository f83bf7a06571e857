#include "host/backend/toolchain.hpp"

#include "host/build_info.hpp"

namespace klarm {

std::optional<std::filesystem::path> find_compiler() {
  if (const std::string named = environment("KLARM_CXX"); !named.empty())
    return find_program(named);
  for (const char* name : {build_compiler, "c++", "g++", "clang++"}) {
    if (auto found = find_program(name)) return found;
  }
  return std::nullopt;
}

std::string Toolchain::key(const std::string& source, const Names& options) const {
  std::vector<std::string_view> seen = {build_processor, source};
  seen.insert(seen.end(), options.begin(), options.end());
  for (const auto& [path, text] : headers) seen.insert(seen.end(), {path, text});
  return digest(seen);
}

}  // namespace klarm
