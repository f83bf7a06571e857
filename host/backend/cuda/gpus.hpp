// The visible devices, and the queues through which threads use them.
#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>

#include "host/backend/cuda/blas.hpp"
#include "host/backend/cuda/cuda.hpp"
#include "host/backend/cuda/records.hpp"

namespace klarm {
namespace cuda {

struct Device {
  int index;
  std::string name;
  int architecture, multiprocessors;
};

// A stream with its own memory. Each device has two, so that one's copies and tallies overlap the
// other's launches.
struct Queue {
  Queue(Device on, std::size_t budget) : device(std::move(on)), batch_bytes(budget) {}
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
  ~Queue();

  void release_batch();

  Device device;
  std::size_t batch_bytes;
  bool is_retired = false;
  Stream stream;
  std::optional<Blas> blas;
  Buffer memory, matrices, indices, totals;  // of a batch
  Scratch scratch;
  Buffer params, table, watches, pairs, gates, operands;  // of a cell
  std::uint64_t cell_number = 0;                          // whose they are
};

}  // namespace cuda

class Gpus {
 public:
  // Throws Unavailable.
  explicit Gpus(GpuShare share = {});

  [[nodiscard]] const std::vector<cuda::Device>& devices() const { return devices_; }
  [[nodiscard]] int queues() const { return static_cast<int>(queues_.size()); }

  // Calls `work` with a queue, of the given device or else the one idle longest, on its device.
  // Work for any device must bear repeating: if it runs out of memory, which the device's other
  // queue may hold, it is done again elsewhere.
  void with_queue(const std::function<void(cuda::Queue&)>& work,
                  std::optional<int> device = std::nullopt);

 private:
  // Takes it out of use for good, unless it is its device's last.
  bool retire(cuda::Queue& queue);

  std::vector<cuda::Device> devices_;
  std::deque<cuda::Queue> queues_;
  std::deque<cuda::Queue*> idle_;
  std::mutex mutex_;
  std::condition_variable returned_;
};

}  // namespace klarm
