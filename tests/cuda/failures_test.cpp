// Machines that lack something, and calls that fail.
#include "host/backend/cuda/gpus.hpp"
#include "tests/emulator/emulator.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

using emulator::Machine;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

// Two filters, so that the staged path takes both kinds of product.
Campaign small(const std::string& run_keys) {
  return campaign(tracker +
                  "[[filter]]\ntype = 'kalman'\n[[filter]]\ntype = 'gated'\nsigmas = "
                  "2\n[[detector]]\ntype = 'chi2'\nthreshold = 3\n[run]\n" +
                  run_keys);
}

void expect_sentence(const Machine& machine, Options options, const std::string& words) {
  emulator::reset(machine);
  const ScratchFolder empty_cache;
  options.toolchain.cache = empty_cache.path();
  const Campaign few = small("horizon = 2\nruns = 5");
  EXPECT_THAT([&] { run(few, options); }, testing::ThrowsMessage<Unavailable>(HasSubstr(words)));
  Names warnings;
  options.backend = BackendChoice::automatic;
  options.on_warning = [&](const std::string& text) { warnings.push_back(text); };
  EXPECT_EQ(run(few, options).run.backend, "cpu");
  EXPECT_THAT(warnings, ElementsAre(AllOf(HasSubstr("Running on the CPU"), HasSubstr(words))));
  EXPECT_EQ(emulator::usage().resources, 0);
}

TEST(Unavailable, EachCauseHasItsOwnSentence) {
  expect_sentence({.driver = 0}, gpu(), "no NVIDIA driver");
  expect_sentence({.driver = 12040}, gpu(), "driver is too old: it serves CUDA 12.4");
  expect_sentence({.architectures = {}}, gpu(), "shows no GPU");
  expect_sentence({.architectures = {70}}, gpu(), "too old: it is sm_70");
  expect_sentence({.architectures = {990}}, gpu(), "does not know this GPU's architecture, sm_990");
  Options options = gpu();
  options.gpu_path = Path::staged;
  expect_sentence({.has_blas = false}, options, "cuBLAS");
  options = gpu();
  options.toolchain.cuda_libraries = source_dir;
  expect_sentence({}, options, "NVRTC (libnvrtc.so.");
}

TEST(Auto, TakesTheDevicesThatCanRun) {
  emulator::reset({.architectures = {61, 80}});
  Options options = gpu();
  options.backend = BackendChoice::automatic;
  const RunInfo info = run(small("horizon = 2\nruns = 5"), options).run;
  EXPECT_EQ(info.backend, "cuda");
  EXPECT_EQ(info.device, "emulated sm_80");
}

class OnPath : public testing::TestWithParam<std::tuple<Path, bool>> {
 protected:
  static Campaign with_runs(int runs) {
    return small(fmt::format("runs = {}\nhorizon = {}", runs,
                             std::get<1>(GetParam()) ? "4\nuntil_alarm = true" : "2"));
  }

  static std::string rows(const Campaign& campaign, bool tries_out = true) {
    Options options = gpu();
    options.gpu_path = std::get<0>(GetParam());
    options.tries_out_gpu = tries_out;
    return printed(run(campaign, options), Format::csv);
  }
};

TEST_P(OnPath, AFailureAtAnyCallEndsInTheRightRowsOrAClearMessage) {
  const Campaign few = with_runs(45);
  emulator::reset({});
  const std::string right = rows(few);
  int recoveries = 0, messages = 0;
  testing::internal::CaptureStderr();  // the releases that fail
  for (const bool for_memory : {false, true}) {
    for (std::int64_t call = 1;; ++call) {
      emulator::reset({.failing_call = call, .fails_for_memory = for_memory});
      try {
        EXPECT_EQ(rows(few), right) << "call " << call;
        if (emulator::usage().failed_call.empty()) break;
        ++recoveries;
      } catch (const std::runtime_error& error) {
        EXPECT_THAT(error.what(),
                    testing::AnyOf(HasSubstr("The GPU failed while"), HasSubstr("shows no GPU")));
        EXPECT_FALSE(for_memory && emulator::usage().failed_call == "cudaMalloc")
            << "a smaller batch was not tried";
        ++messages;
      }
      ASSERT_EQ(emulator::usage().resources, 0) << "after " << emulator::usage().failed_call;
    }
  }
  EXPECT_THAT(testing::internal::GetCapturedStderr(), HasSubstr("failed to release"));
  EXPECT_GT(recoveries, 20);
  EXPECT_GT(messages, 20);
}

// The batches end up smaller than a block, and no multiple of a warp.
TEST_P(OnPath, RunningOutOfMemoryHalvesTheBatchAndChangesNoBit) {
  const Campaign many = with_runs(9001);
  emulator::reset({});
  const std::string right = rows(many);
  emulator::reset({.memory = 200'000, .claimed_memory = 1 << 30});
  EXPECT_EQ(rows(many), right);
  EXPECT_GT(emulator::usage().refused_allocations, 2);
  emulator::reset({.memory = 1000});
  EXPECT_THAT([&] { rows(many); },
              testing::ThrowsMessage<std::runtime_error>(HasSubstr("out of memory")));
  EXPECT_EQ(emulator::usage().resources, 0);
}

TEST(Queues, OneThatTheOtherLeavesNoMemoryHandsItItsWork) {
  emulator::reset({.memory = 100'000});
  Gpus gpus;
  const auto reserving = [&](std::size_t bytes) {
    const cuda::Queue* used = nullptr;
    gpus.with_queue([&](cuda::Queue& queue) { queue.memory.reserve(bytes), used = &queue; });
    return used;
  };
  const cuda::Queue* first = reserving(90'000);
  EXPECT_EQ(reserving(20'000), first);
  EXPECT_EQ(emulator::usage().refused_allocations, 1);
  EXPECT_THROW(reserving(200'000), cuda::OutOfMemory);
  EXPECT_EQ(reserving(20'000), first);
}

TEST_P(OnPath, TwoDifferentDevicesGiveTheRowsOfOne) {
  const Campaign many = with_runs(20001);
  emulator::reset({});
  const std::string alone = rows(many);
  emulator::reset({.architectures = {80, 120}});
  EXPECT_EQ(rows(many, false), alone);
  EXPECT_THAT(emulator::usage().launches, testing::Each(testing::Gt(0)));
  // A run's records are dozens of bytes.
  EXPECT_LT(emulator::usage().bytes_to_host, 20001 / 3) << "more than tallies crossed the bus";
  EXPECT_EQ(emulator::usage().products > 0, std::get<0>(GetParam()) == Path::staged);
  EXPECT_EQ(emulator::usage().batched_products > 0, std::get<0>(GetParam()) == Path::staged);
}

INSTANTIATE_TEST_SUITE_P(
    , OnPath, testing::Combine(testing::Values(Path::whole, Path::staged), testing::Bool()),
    [](const auto& test) {
      return fmt::format("{}_{}", std::get<0>(test.param) == Path::whole ? "registers" : "cublas",
                         std::get<1>(test.param) ? "until_alarm" : "fixed");
    });

TEST(Launches, AreShortEnoughToInterrupt) {
  emulator::reset({});
  std::atomic<bool> stop = false;
  Options options = gpu();
  options.stop = &stop;
  options.on_progress = [&](const Progress& progress) { stop = progress.steps > 0; };
  EXPECT_THROW(run(small("horizon = 1e9\nruns = 1e6"), options), Interrupted);
  EXPECT_EQ(emulator::usage().resources, 0);
}

}  // namespace
}  // namespace klarm::test
