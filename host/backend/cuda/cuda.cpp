#include "host/backend/cuda/cuda.hpp"

#include <algorithm>
#include <bit>

#include "host/backend/cuda/nvrtc.hpp"
#include "host/backend/cuda/simulator.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

using namespace cuda;

class CudaBackend : public Backend {
 public:
  CudaBackend(Program program, const Toolchain& toolchain, const KernelCache& cache)
      : program_(std::move(program)) {
    const bool is_staged = program_.specialisation->path() == Path::staged;
    if (is_staged) program_.blas = load_blas(toolchain.cuda_libraries);
    const std::string source = program_.specialisation->source(program_.precision, 0);
    for (const Device& device : program_.gpus->devices()) {
      LoadedKernel& loaded = program_.by_architecture[device.architecture];
      std::optional<GpuCode> code;
      if (!loaded.module) code = compile_for_gpu(source, device.architecture, toolchain, cache);
      was_compiled_ |= code && code->was_compiled;
      program_.gpus->with_queue(
          [&](Queue& queue) {
            if (code) load(std::move(code->image), is_staged, queue, loaded);
            make_room_for(device, is_staged ? loaded.stages.decide : loaded.advance);
          },
          device.index);
    }
  }

  [[nodiscard]] std::string name() const override { return "cuda"; }
  [[nodiscard]] std::string device() const override {
    Names names;
    for (const Device& device : program_.gpus->devices()) names.push_back(device.name);
    return listed(names);
  }
  [[nodiscard]] Precision precision() const override { return program_.precision; }
  [[nodiscard]] std::unique_ptr<Simulator> prepare(const Cell& cell) const override {
    return make_simulator(program_, cell);
  }
  [[nodiscard]] bool was_compiled() const override { return was_compiled_; }
  [[nodiscard]] int runs_at_once() const override { return runs_at_once_; }
  [[nodiscard]] std::optional<int> threads() const override { return program_.gpus->queues(); }

 private:
  static void load(std::string image, bool is_staged, const Queue& queue, LoadedKernel& loaded) {
    loaded.module = std::make_unique<Module>(std::move(image));
    const Module& code = *loaded.module;
    loaded.state_words = code.read_int("klarm_state_words", queue.stream);
    if (is_staged) {
      loaded.stages = {code.kernel("klarm_begin"), code.kernel("klarm_draw"),
                       code.kernel("klarm_decide"), code.kernel("klarm_score"),
                       code.kernel("klarm_settle")};
    } else {
      loaded.advance = code.kernel("klarm_advance");
    }
  }

  // A batch is several times the threads that a device holds at once, so that its last wave, which
  // leaves the device part empty, costs little.
  void make_room_for(const Device& device, const void* kernel) {
    int blocks = 0;
    check(cudaOccupancyMaxActiveBlocksPerMultiprocessor(&blocks, kernel, kernel::block_threads, 0),
          "sizing a batch");
    const unsigned resident = blocks * device.multiprocessors * kernel::block_threads;
    runs_at_once_ =
        std::clamp(static_cast<int>(std::bit_ceil(4 * resident)), runs_at_once_, 1 << 20);
  }

  Program program_;
  int runs_at_once_ = block_runs;
  bool was_compiled_ = false;
};

}  // namespace

std::unique_ptr<Backend> make_cuda_backend(const std::shared_ptr<Gpus>& gpus,
                                           const std::shared_ptr<const Specialisation>& kernel,
                                           Precision precision, const Toolchain& toolchain,
                                           const KernelCache& cache) {
  try {
    return std::make_unique<CudaBackend>(Program{gpus, kernel, precision}, toolchain, cache);
  } catch (const Failure& failure) {
    throw Unavailable(failure.what());
  }
}

}  // namespace klarm
