// What the emulator's runtime, cuBLAS and Thrust share. All of it is guarded by `Call`.
#pragma once

#include <cuda_runtime_api.h>

#include <functional>
#include <map>
#include <mutex>
#include <set>

#include "tests/emulator/emulator.hpp"

struct CUstream_st {
  int device;
  std::vector<std::function<void()>> queued = {};
};

namespace klarm::emulator {

struct Allocation {
  std::size_t bytes;
  int device;
};

struct State {
  Machine machine;
  Usage usage;
  std::map<char*, Allocation, std::less<>> allocations;
  std::set<cudaStream_t> streams;
};

State& state();
int& current_device();

void require(bool rule_holds, const std::string& rule);
// The bytes lie in one allocation of that device.
void require_device_memory(const void* address, std::size_t bytes, int device);
// It is alive and belongs to the current device.
void require_stream(cudaStream_t stream);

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
