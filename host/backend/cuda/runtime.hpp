// The CUDA runtime's resources, each with an owner, and every status checked.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <string>
#include <vector>

#include "host/support/error.hpp"

namespace klarm::cuda {

// A smaller batch may succeed.
class OutOfMemory : public DeviceFailure {
  using DeviceFailure::DeviceFailure;
};

// `doing` completes "The GPU failed while ...".
[[noreturn]] void fail(const char* doing, const std::string& why, cudaError_t status);
void check(cudaError_t status, const char* doing);
// For destructors: says so on standard error.
void check_release(cudaError_t status, const char* what) noexcept;

// Returns the newest CUDA that the driver serves, as 12080 for 12.8, or 0 if there is no driver.
int driver_version();

// Does not wait for the default stream, and belongs to the device that was current when it was
// made.
class Stream {
 public:
  Stream();
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream();

  [[nodiscard]] cudaStream_t get() const { return stream_; }
  void wait() const;
  // Waits for the copy, and so for all that came before it.
  void download(void* to, const void* from, std::size_t bytes) const;
  // The runtime has taken its own copy of `from` when this returns.
  void upload(void* to, const void* from, std::size_t bytes) const;

 private:
  cudaStream_t stream_ = nullptr;
};

// A point in a stream's work, with the time at which the device reached it.
class Event {
 public:
  Event();
  Event(const Event&) = delete;
  Event& operator=(const Event&) = delete;
  ~Event();

  void record(const Stream& stream) const;
  // Holds back the later work of another stream until the latest recording has been reached.
  void hold_back(const Stream& stream) const;
  // The device must have reached both events.
  [[nodiscard]] double seconds_since(const Event& earlier) const;

 private:
  cudaEvent_t event_ = nullptr;
};

class Buffer {
 public:
  Buffer() = default;
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { release(); }

  // At least this many bytes, on the current device. Growing loses the contents.
  void* reserve(std::size_t bytes);
  // Makes room for the bytes, and copies them as Stream::upload does.
  void* upload(const void* from, std::size_t bytes, const Stream& stream);
  void release() noexcept;

  template <class T>
  [[nodiscard]] T* as() const {
    return static_cast<T*>(data_);
  }

 private:
  void* data_ = nullptr;
  std::size_t bytes_ = 0;
};

// A cubin, loaded for all the devices that can run it.
class Module {
 public:
  explicit Module(std::string image);
  Module(const Module&) = delete;
  Module& operator=(const Module&) = delete;
  ~Module();

  [[nodiscard]] const void* kernel(const char* name) const;
  [[nodiscard]] int read_int(const char* name, const Stream& stream) const;

 private:
  std::string image_;
  cudaLibrary_t library_ = nullptr;
};

// Returns the thread blocks that hold a thread for each of so many runs.
int blocks_for(int runs);

// `arguments` point to the kernel's arguments, which are copied before this returns.
void launch(const void* kernel, int blocks, std::vector<const void*> arguments,
            const Stream& stream);

}  // namespace klarm::cuda
