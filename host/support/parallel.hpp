// Work spread over threads, and the means to watch and to stop it.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>

namespace klarm {

// Calls body(0), ..., body(count - 1), handing them out in order. The calling thread waits, and
// calls `tick` ten times a second. The first exception ends the handing out and is thrown here.
// Each thread has `more_stack` bytes beyond the usual 8 MB.
void parallel_for(std::uint64_t count, int threads, const std::function<void(std::uint64_t)>& body,
                  const std::function<void()>& tick = {}, std::size_t more_stack = 0);

// Shared between the workers and whoever started them.
class Monitor {
 public:
  explicit Monitor(const std::atomic<bool>* stop = nullptr) : stop_(stop) {}

  // Counts work that is done, in fractions of runs too. Throws Interrupted once asked to stop.
  void advance(double runs, double steps);

  [[nodiscard]] double runs() const { return runs_; }
  [[nodiscard]] double steps() const { return steps_; }

 private:
  const std::atomic<bool>* stop_;
  std::atomic<double> runs_ = 0, steps_ = 0;
};

}  // namespace klarm
