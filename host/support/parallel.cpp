#include "host/support/parallel.hpp"

#include <sched.h>

#include <algorithm>
#include <chrono>
#include <future>
#include <thread>
#include <vector>

#include "host/support/error.hpp"

namespace klarm {

int available_threads() {
#ifdef __linux__
  cpu_set_t allowed;  // a batch scheduler grants only some of a node's processors
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return static_cast<int>(std::max(1U, std::thread::hardware_concurrency()));
}

void parallel_for(std::uint64_t count, int threads, const std::function<void(std::uint64_t)>& body,
                  const std::function<void()>& tick) {
  std::atomic<std::uint64_t> next = 0;
  const auto work = [&] {
    try {
      for (std::uint64_t i = next++; i < count; i = next++) body(i);
    } catch (...) {
      next = count;
      throw;
    }
  };
  std::vector<std::future<void>> workers(std::min(count, static_cast<std::uint64_t>(threads)));
  for (auto& worker : workers) worker = std::async(std::launch::async, work);
  for (auto& worker : workers) {
    while (worker.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready) {
      if (tick) tick();
    }
  }
  for (auto& worker : workers) worker.get();
}

void Monitor::advance(double runs, double steps) {
  runs_ += runs;
  steps_ += steps;
  if (stop_ != nullptr && *stop_) throw Interrupted();
}

}  // namespace klarm
