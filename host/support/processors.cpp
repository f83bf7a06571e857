#include "host/support/processors.hpp"

#include <dlfcn.h>
#include <sched.h>

#include <algorithm>
#include <cmath>
#include <sstream>
#include <thread>
#include <vector>

#include "host/support/files.hpp"

namespace klarm {
namespace {

namespace fs = std::filesystem;

// Returns one cgroup's own quota in processors. A quota of "max" or of -1 is no limit.
double quota_of(const fs::path& folder) {
  std::istringstream numbers(read_file(folder / "cpu.max").value_or("") +
                             read_file(folder / "cpu.cfs_quota_us").value_or("") + " " +
                             read_file(folder / "cpu.cfs_period_us").value_or(""));
  double quota = 0;
  double period = 0;
  return numbers >> quota >> period && quota > 0 && period > 0 ? quota / period : INFINITY;
}

}  // namespace

std::optional<int> cgroup_quota(const fs::path& root) {
  double least = INFINITY;
  std::istringstream lines(read_file(root / "proc/self/cgroup").value_or(""));
  // A line is "ID:CONTROLLERS:PATH", and has no controllers in version 2.
  for (std::string id, controllers, path; std::getline(lines, id, ':') &&
                                          std::getline(lines, controllers, ':') &&
                                          std::getline(lines, path);) {
    const bool is_version_1 = ("," + controllers + ",").find(",cpu,") != std::string::npos;
    if (!is_version_1 && !controllers.empty()) continue;
    // A container may see its own cgroup at the top, and the rest of the path then does not exist.
    fs::path folder = root / "sys/fs/cgroup" / (is_version_1 ? "cpu" : "");
    least = std::min(least, quota_of(folder));
    for (const fs::path& name : fs::path(path).relative_path())
      least = std::min(least, quota_of(folder /= name));
  }
  return least < CPU_SETSIZE ? std::optional(static_cast<int>(std::ceil(least))) : std::nullopt;
}

int available_threads() {
  cpu_set_t allowed;  // A batch scheduler grants only some of a node's processors.
  const int processors = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                             ? CPU_COUNT(&allowed)
                             : static_cast<int>(std::max(1U, std::thread::hardware_concurrency()));
  return std::min(processors, cgroup_quota().value_or(processors));
}

void undo_openmp_binding() {
  const auto places = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "omp_get_num_places"));
  const auto size_of =
      reinterpret_cast<int (*)(int)>(dlsym(RTLD_DEFAULT, "omp_get_place_num_procs"));
  const auto members_of =
      reinterpret_cast<void (*)(int, int*)>(dlsym(RTLD_DEFAULT, "omp_get_place_proc_ids"));
  if (places == nullptr || size_of == nullptr || members_of == nullptr || places() == 0) return;
  cpu_set_t all;
  CPU_ZERO(&all);
  for (int place = 0; place < places(); ++place) {
    std::vector<int> members(size_of(place));
    members_of(place, members.data());
    for (const int processor : members) CPU_SET(processor, &all);
  }
  sched_setaffinity(0, sizeof all, &all);
}

}  // namespace klarm
