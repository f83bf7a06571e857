// What the emulator's runtime, cuBLAS and Thrust share. All of it is guarded by `Call`.
#pragma once

#include <cuda_runtime_api.h>

#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <set>

#include "tests/emulator/emulator.hpp"

struct CUstream_st {
  struct Work {
    std::uint64_t number;  // It counts the work that all streams have been given.
    std::function<void()> run;
  };

  int device;
  std::deque<Work> queued = {};
};

namespace klarm::emulator {

struct Allocation {
  std::size_t bytes;
  int device;
};

struct DeviceState {
  std::uint64_t nanoseconds = 0;
  std::size_t local_memory = 0;  // What the driver has reserved for the threads.
  bool has_blocking_waits = false;
};

struct State {
  Machine machine;
  Usage usage;
  std::map<char*, Allocation, std::less<>> allocations;
  std::set<cudaStream_t> streams;
  std::map<int, DeviceState> devices;
  std::uint64_t queued_work = 0;
};

State& state();
int& current_device();

void require(bool rule_holds, const std::string& rule);
// The bytes lie in one allocation of that device.
void require_device_memory(const void* address, std::size_t bytes, int device);
// It is alive and belongs to the current device.
void require_stream(cudaStream_t stream);

// Returns the work's number.
std::uint64_t enqueue(cudaStream_t stream, std::function<void()> work);
// Does the work of a device's streams that was queued before this number.
void finish_earlier_work(int device, std::uint64_t number);
// Queues work that needs the whole device. It returns the nanoseconds that it has taken.
void enqueue_kernel(cudaStream_t stream, std::function<std::uint64_t()> work);

// Returns the bytes of the current device that allocations and local memory have not taken.
std::size_t free_memory();

// Holds the lock for one call of the API, and counts it.
class Call {
 public:
  explicit Call(const char* name);

  // The failure that the test has planted here, if it has.
  cudaError_t injected = cudaSuccess;

 private:
  std::unique_lock<std::recursive_mutex> lock_;
};

// While this lives, the device's memory is open, and its stream's earlier work has been done.
class Running {
 public:
  explicit Running(cudaStream_t stream);
  Running(const Running&) = delete;
  Running& operator=(const Running&) = delete;
  ~Running();

 private:
  int device_;
};

// Until the allocation is freed, the host cannot touch it. Null if the device is full.
void* allocate(std::size_t bytes);
void free(void* address);
// Gives it its first contents.
void fill(void* address, const void* from, std::size_t bytes);

}  // namespace klarm::emulator
