// The processors that this process may use.
#pragma once

#include <filesystem>
#include <optional>

namespace klarm {

// Returns the processors in this thread's affinity mask, or fewer if a cgroup's quota allows fewer.
int available_threads();

// Returns the smallest CPU quota of this process's cgroup and of those above it, in processors and
// rounded up. It reads both versions of cgroups. `root` is the file system's, except in tests.
std::optional<int> cgroup_quota(const std::filesystem::path& root = "/");

// muParser brings in an OpenMP runtime. If OMP_PROC_BIND or OMP_PLACES is set, that binds the
// thread which loads it to one place, and all of that thread's later threads and programs inherit
// the binding. This function lets the calling thread run on all of OpenMP's places again.
void undo_openmp_binding();

}  // namespace klarm
