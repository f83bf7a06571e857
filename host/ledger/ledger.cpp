#include "host/ledger/ledger.hpp"

#include <fmt/format.h>

namespace klarm {

namespace entry {

std::string thresholds(int point) { return fmt::format("{}{}", all_thresholds, point); }
std::string begun(int point) { return fmt::format("{}{}", all_begun, point); }

std::string climb(int point, Use use, int detector) {
  return fmt::format("climb/{}/{}/{}", point, name_of(use), detector);
}

std::string missed(int point, int scenario, int watch) {
  return fmt::format("missed/{}/{}/{}", point, scenario, watch);
}

std::string runs(int point, Use use, int part) {
  return fmt::format("{}{}/{}/{}", all_runs, point, name_of(use), part);
}

}  // namespace entry

void Effort::add(const Effort& later) {
  backend = later.backend, device = later.device, threads = later.threads;
  for (const std::string& name : later.backends) {
    if (index_of(backends, name) < 0) backends.push_back(name);
  }
  steps += later.steps, seconds += later.seconds, simulating_seconds += later.simulating_seconds;
}

void Ledger::forget(const std::string& prefix) {
  for (auto at = entries.lower_bound(prefix); at != entries.end() && at->first.starts_with(prefix);)
    at = entries.erase(at);
}

std::optional<std::string> Ledger::join(const Ledger& other) {
  const auto add = [&]<class T>(const std::string& name, const T& more) {
    T sum = find<T>(name).value();
    sum.add(more), put(name, sum);
  };
  for (const auto& [name, bytes] : other.entries) {
    const auto [own, is_new] = entries.try_emplace(name, bytes);
    if (is_new) continue;
    if (name.starts_with(entry::all_runs)) {
      add(name, decoded<Account>(bytes));
    } else if (name == entry::effort) {
      add(name, decoded<Effort>(bytes));
    } else if (name == entry::arithmetic ? decoded<Arithmetic>(bytes).precision !=
                                               decoded<Arithmetic>(own->second).precision
                                         : bytes != own->second) {
      return name;
    }
  }
  return std::nullopt;
}

}  // namespace klarm
