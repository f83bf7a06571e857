// The visible devices that work, and the lending of their queues to threads.
#pragma once

#include <condition_variable>
#include <deque>
#include <list>

#include "host/backend/cuda/cuda.hpp"
#include "host/backend/cuda/queue.hpp"

namespace klarm {

class Gpus {
 public:
  static constexpr int queues_per_device = 2;

  // Throws Unavailable.
  explicit Gpus(GpuShare share = {}, const GpuWarning& warn = {});

  [[nodiscard]] const std::vector<cuda::Device>& devices() const { return devices_; }
  [[nodiscard]] int queues() const { return static_cast<int>(queues_.size()); }

  // Calls `work` with the queue that has been idle longest among those of some devices, and with
  // its device current. The work must bear repeating: if it runs out of memory, which the device's
  // other queue may hold, that queue is retired and the work is done again on another.
  void with_queue(const std::vector<cuda::Device>& among,
                  const std::function<void(cuda::Queue&)>& work);
  // Calls `work` once with a queue of this device.
  void with_queue_of(const cuda::Device& device, const std::function<void(cuda::Queue&)>& work);

 private:
  // Gives the device its queues. `tenants` is the number of processes that share it.
  void start(const cuda::Device& device, int tenants);
  void lend(const std::vector<cuda::Device>& among, const std::function<void(cuda::Queue&)>& work);
  // Takes a queue out of use for good, unless it is its device's last.
  bool retire(cuda::Queue& queue);

  std::vector<cuda::Device> devices_;
  std::list<cuda::Queue> queues_;
  std::deque<cuda::Queue*> idle_;
  std::mutex mutex_;
  std::condition_variable returned_;
};

namespace cuda {

// Returns the devices on which `start` succeeds, and warns of the others. If it fails on all, this
// throws Unavailable with the first failure's message.
std::vector<Device> devices_that_start(const std::vector<Device>& devices,
                                       const std::function<void(const Device&)>& start,
                                       const GpuWarning& warn);

}  // namespace cuda
}  // namespace klarm
