#include "host/backend/cuda/gpus.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/backend/cuda/nvrtc.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace cuda {
namespace {

constexpr int oldest_architecture = 75, queues_per_device = 2;

std::string version_text(int version) {
  return fmt::format("{}.{}", version / 1000, version % 1000 / 10);
}

int driver_version() {
  int version = 0;
  check(cudaDriverGetVersion(&version), "asking for its driver");
  return version;
}

std::vector<Device> visible_devices() {
  const int driver = driver_version();
  if (driver == 0)
    throw Unavailable(
        "There is no NVIDIA driver. If this machine has a GPU, install driver 580 or later.");
  if (driver / 1000 < CUDART_VERSION / 1000) {
    throw Unavailable(
        fmt::format("The NVIDIA driver is too old: it serves CUDA {}, and klarm needs {}. Install "
                    "driver 580 or later.",
                    version_text(driver), CUDART_VERSION / 1000));
  }
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status != cudaSuccess || count == 0) {
    throw Unavailable(
        fmt::format("The driver shows no GPU: {}. See nvidia-smi and CUDA_VISIBLE_DEVICES.",
                    cudaGetErrorString(status == cudaSuccess ? cudaErrorNoDevice : status)));
  }
  std::vector<Device> devices;
  for (int index = 0; index < count; ++index) {
    cudaDeviceProp properties{};
    check(cudaGetDeviceProperties(&properties, index), "describing itself");
    devices.push_back({index, properties.name, 10 * properties.major + properties.minor,
                       properties.multiProcessorCount});
  }
  return devices;
}

}  // namespace

char* Scratch::allocate(std::ptrdiff_t bytes) {
  const auto idle = std::ranges::find(pieces_, false, &Piece::is_taken);
  Piece& piece = idle != pieces_.end() ? *idle : pieces_.emplace_back();
  piece.buffer.reserve(std::max<std::size_t>(bytes, 1));
  piece.is_taken = true;
  return piece.buffer.as<char>();
}

void Scratch::deallocate(char* address, std::size_t /*bytes*/) {
  for (Piece& piece : pieces_) piece.is_taken &= piece.buffer.as<char>() != address;
}

// The members go after this, with their device current.
Queue::~Queue() { check_release(cudaSetDevice(device.index), "a device"); }

void Queue::release_batch() {
  stream.wait();
  for (Buffer* buffer : {&memory, &matrices, &indices, &totals}) buffer->release();
  scratch.release();
}

}  // namespace cuda

const bool is_built_with_cuda = true;

Gpus::Gpus(GpuShare share) try {
  using namespace cuda;
  const std::vector<Device> visible = visible_devices();
  std::ranges::copy_if(visible, std::back_inserter(devices_),
                       [](const Device& d) { return d.architecture >= oldest_architecture; });
  if (devices_.empty()) {
    throw Unavailable(
        fmt::format("The GPU {} is too old: it is sm_{}, and klarm needs sm_{} (Turing) or later.",
                    visible[0].name, visible[0].architecture, oldest_architecture));
  }
  const int usable = static_cast<int>(devices_.size()), parts = std::min(usable, share.count),
            tenants = (share.count + usable - 1) / usable;
  std::vector<Device> own;
  for (int i = share.index % parts; i < usable; i += parts) own.push_back(devices_[i]);
  devices_ = std::move(own);
  for (int round = 0; round < queues_per_device; ++round) {
    for (const Device& device : devices_) {
      check(cudaSetDevice(device.index), "starting");
      std::size_t free = 0, total = 0;
      check(cudaMemGetInfo(&free, &total), "measuring its memory");
      // Half stays free for the threads' local memory, for cuBLAS and for other programs.
      idle_.push_back(&queues_.emplace_back(device, free / 2 / queues_per_device / tenants));
    }
  }
} catch (const cuda::Failure& failure) {
  throw Unavailable(failure.what());
}

void Gpus::with_queue(const std::function<void(cuda::Queue&)>& work, std::optional<int> device) {
  const auto find = [&] {
    return std::ranges::find_if(
        idle_, [&](const cuda::Queue* q) { return !device || q->device.index == *device; });
  };
  const auto give_back = [this](cuda::Queue* queue) {
    const std::lock_guard lock(mutex_);
    if (!queue->is_retired) idle_.push_back(queue);
    returned_.notify_all();
  };
  std::unique_lock lock(mutex_);
  returned_.wait(lock, [&] { return find() != idle_.end(); });
  cuda::Queue* taken = *find();
  idle_.erase(find());
  lock.unlock();
  const std::unique_ptr<cuda::Queue, decltype(give_back)> loan(taken, give_back);
  cuda::check(cudaSetDevice(taken->device.index), "being selected");
  try {
    return work(*taken);
  } catch (const cuda::OutOfMemory&) {
    if (device) throw;
    taken->release_batch();
    if (!retire(*taken)) throw;
  }
  with_queue(work);
}

bool Gpus::retire(cuda::Queue& queue) {
  const std::lock_guard lock(mutex_);
  queue.is_retired = std::ranges::any_of(queues_, [&](const cuda::Queue& other) {
    return &other != &queue && other.device.index == queue.device.index && !other.is_retired;
  });
  return queue.is_retired;
}

std::shared_ptr<Gpus> open_gpus(GpuShare share) { return std::make_shared<Gpus>(share); }

std::vector<std::pair<std::string, std::string>> cuda_facts(const Toolchain& toolchain) {
  using namespace cuda;
  std::vector<std::pair<std::string, std::string>> facts = {
      {"CUDA runtime", version_text(CUDART_VERSION)}};
  const auto add = [&](const char* name, const auto& find_out) {
    try {
      facts.emplace_back(name, find_out());
    } catch (const std::runtime_error&) {  // the back end's own check says why
      facts.emplace_back(name, "none");
    }
  };
  add("CUDA driver",
      [] { return driver_version() == 0 ? "none" : version_text(driver_version()); });
  add("NVRTC", [&] { return nvrtc_version(toolchain).value_or("none"); });
  add("cuBLAS", [&] {
    const BlasLibrary blas = load_blas(toolchain.cuda_libraries);
    int major = 0, minor = 0;
    const bool knows = blas.get_property(MAJOR_VERSION, &major) == CUBLAS_STATUS_SUCCESS &&
                       blas.get_property(MINOR_VERSION, &minor) == CUBLAS_STATUS_SUCCESS;
    return knows ? fmt::format("{}.{}", major, minor) : "unknown";
  });
  add("GPUs", [] {
    Names names;
    for (const Device& d : visible_devices())
      names.push_back(fmt::format("{} (sm_{}, {} SMs)", d.name, d.architecture, d.multiprocessors));
    return listed(names);
  });
  return facts;
}

}  // namespace klarm
