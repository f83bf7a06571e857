// The CUDA runtime's resources, each with an owner, and every status checked.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <stdexcept>
#include <string>
#include <vector>

namespace klarm::cuda {

class Failure : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A smaller batch may succeed.
class OutOfMemory : public Failure {
  using Failure::Failure;
};

// `doing` completes "The GPU failed while ...".
[[noreturn]] void fail(const char* doing, const std::string& why, bool is_out_of_memory);
void check(cudaError_t status, const char* doing);
// For destructors: says so on standard error.
void check_release(cudaError_t status, const char* what) noexcept;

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

 private:
  cudaStream_t stream_ = nullptr;
};

class Buffer {
 public:
  Buffer() = default;
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { release(); }

  // At least this many bytes, on the current device. Growing loses the contents.
  void* reserve(std::size_t bytes);
  // The runtime has taken its own copy of `from` when this returns.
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

// `arguments` point to the kernel's arguments, which are copied before this returns.
void launch(const void* kernel, int blocks, std::vector<const void*> arguments,
            const Stream& stream);

// A library that is loaded on first need. Linked in, NVRTC and cuBLAS would slow every start, and
// prevent it on a machine without them. Null if it is not there.
void* open_library(const std::string& folder, const std::string& file);
// Throws Unavailable.
void* library_symbol(void* library, const char* name);

}  // namespace klarm::cuda
