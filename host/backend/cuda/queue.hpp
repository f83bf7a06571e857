// A stream of a device, with the memory that its batches use.
#pragma once

#include <functional>
#include <mutex>
#include <optional>

#include "host/backend/cuda/blas.hpp"
#include "host/backend/cuda/records.hpp"

namespace klarm::cuda {

struct Device {
  int index;
  std::string name;
  int architecture, multiprocessors;
  int thread_capacity;  // The most threads that it holds at once.
};

// Returns the threads of a kernel that the current device holds at once.
int resident_threads_of(const void* kernel, const Device& device);

// The order of the launches that need a device to themselves. The device's queues share it.
struct LaunchOrder {
  std::mutex mutex;
  const Event* latest_end = nullptr;  // It is null if no such launch is under way.
};

// Each device has two queues, so that one's copies and tallies overlap the other's launches.
struct Queue {
  Queue(Device on, int place, std::size_t budget, std::shared_ptr<LaunchOrder> launch_order);
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
  ~Queue();

  // Waits for the work that `enqueue` puts on the stream, and returns the seconds that the device
  // spent on it. Exclusive work starts only when the other queue's has ended, so its time has no
  // waiting in it. Other work starts at once, and has no time if it may have had to wait.
  std::optional<double> run_timed(bool is_exclusive, const std::function<void()>& enqueue);

  void release_batch();

  Device device;
  int index;  // It counts the queues of all devices.
  std::size_t batch_bytes;
  bool is_retired = false;
  Stream stream;
  std::optional<Blas> blas;
  Buffer memory, matrices, indices, totals, segments;  // These belong to a batch.
  Scratch scratch;
  Buffer constants;                         // It holds the constants of some cells, side by side.
  std::vector<std::uint64_t> cell_numbers;  // These say which cells.

 private:
  std::shared_ptr<LaunchOrder> order_;
  Event start_, end_;
};

}  // namespace klarm::cuda
