#include "host/backend/cuda/runtime.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <iostream>

#include "host/build_info.hpp"
#include "host/support/error.hpp"
#include "kernels/launch.hpp"

namespace klarm::cuda {

void fail(const char* doing, const std::string& why, bool is_out_of_memory) {
  const std::string message = fmt::format(
      "The GPU failed while {}: {}. Run klarm doctor, or use --backend cpu.", doing, why);
  if (is_out_of_memory) throw OutOfMemory(message);
  throw Failure(message);
}

void check(cudaError_t status, const char* doing) {
  if (status == cudaSuccess) return;
  (void)cudaGetLastError();  // clears it, or Thrust would take it for its own
  fail(doing, cudaGetErrorString(status), status == cudaErrorMemoryAllocation);
}

void check_release(cudaError_t status, const char* what) noexcept {
  if (status == cudaSuccess) return;
  (void)cudaGetLastError();
  std::cerr << "warning: The GPU failed to release " << what << ": " << cudaGetErrorString(status)
            << ".\n";
}

Stream::Stream() {
  check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "making a stream");
}

Stream::~Stream() { check_release(cudaStreamDestroy(stream_), "a stream"); }

void Stream::wait() const { check(cudaStreamSynchronize(stream_), "running"); }

void Stream::download(void* to, const void* from, std::size_t bytes) const {
  if (bytes == 0) return;
  check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDeviceToHost, stream_), "copying to the host");
  wait();
}

void* Buffer::reserve(std::size_t bytes) {
  if (bytes <= bytes_) return data_;
  release();
  void* fresh = nullptr;
  check(cudaMalloc(&fresh, bytes), "allocating memory");
  bytes_ = bytes;
  return data_ = fresh;
}

void* Buffer::upload(const void* from, std::size_t bytes, const Stream& stream) {
  if (bytes == 0) return data_;
  check(cudaMemcpyAsync(reserve(bytes), from, bytes, cudaMemcpyHostToDevice, stream.get()),
        "copying to it");
  return data_;
}

void Buffer::release() noexcept {
  if (data_ != nullptr) check_release(cudaFree(data_), "memory");
  data_ = nullptr, bytes_ = 0;
}

Module::Module(std::string image) : image_(std::move(image)) {
  check(cudaLibraryLoadData(&library_, image_.data(), nullptr, nullptr, 0, nullptr, nullptr, 0),
        "loading the kernel");
}

Module::~Module() { check_release(cudaLibraryUnload(library_), "a kernel"); }

const void* Module::kernel(const char* name) const {
  cudaKernel_t kernel = nullptr;
  check(cudaLibraryGetKernel(&kernel, library_, name), "finding the kernel");
  return kernel;
}

int Module::read_int(const char* name, const Stream& stream) const {
  void* address = nullptr;
  check(cudaLibraryGetGlobal(&address, nullptr, library_, name), "finding the kernel's size");
  int value = 0;
  stream.download(&value, address, sizeof value);
  return value;
}

void launch(const void* kernel, int blocks, std::vector<const void*> arguments,
            const Stream& stream) {
  check(cudaLaunchKernel(kernel, dim3(blocks), dim3(kernel::block_threads),
                         const_cast<void**>(arguments.data()), 0, stream.get()),
        "launching a kernel");
}

// It is never closed: both libraries leave handlers behind that run at exit.
void* open_library(const std::string& folder, const std::string& file) {
  const auto open = [](const std::string& path) {
    return dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  };
  if (!folder.empty()) return open(folder + "/" + file);
  void* library = open(file);
  return library != nullptr ? library : open(fmt::format("{}/{}", build_cuda_libraries, file));
}

void* library_symbol(void* library, const char* name) {
  void* address = dlsym(library, name);
  if (address == nullptr)
    throw Unavailable(fmt::format("A CUDA library lacks {}. Reinstall the toolkit.", name));
  return address;
}

}  // namespace klarm::cuda
