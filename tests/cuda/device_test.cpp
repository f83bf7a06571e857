// The CUDA back end on whatever device the program is linked to: a real one, or the emulator.
#include "host/backend/cuda/gpus.hpp"
#include "host/backend/cuda/nvrtc.hpp"
#include "host/engine/doctor.hpp"
#include "tests/support/random_campaign.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

class Device : public testing::Test {
 protected:
  void SetUp() override {
    try {
      open_gpus();
    } catch (const Unavailable& why) {
      GTEST_SKIP() << why.what();
    }
  }
};

class DeviceIn : public Device, public testing::WithParamInterface<Precision> {};

class DeviceOn : public Device, public testing::WithParamInterface<std::filesystem::path> {};

// 131 runs fill neither a warp nor a block.
TEST_P(DeviceOn, AgreesWithTheReferenceAndGivesTheRowsOfTheCpu) {
  EXPECT_TRUE(agrees(verify(campaign_file(GetParam(), {"131", {}, {}}), gpu(), true)));
  if (chosen_instruction_set().name == "sse2") return;  // which does not fuse products
  const Campaign more =
      campaign_file(GetParam(), {GetParam().stem() == "independent" ? "9001" : "301", {}, {}});
  EXPECT_EQ(tables_of(run(more, gpu())), tables_of(run(more, cpu())));
}

INSTANTIATE_TEST_SUITE_P(, DeviceOn, testing::ValuesIn(campaigns_in("tests/campaigns")),
                         [](const auto& test) { return name_of_campaign(test.param); });

TEST_P(DeviceIn, AgreesThroughCublas) {
  Options options = gpu(GetParam());
  options.gpu_path = Path::staged;
  for (const char* name :
       {GetParam() == Precision::single ? "detectors" : "options", "until-alarm"}) {
    EXPECT_TRUE(
        agrees(verify(campaign_file(fmt::format("tests/campaigns/{}.toml", name), {"131", {}, {}}),
                      options, true)))
        << name;
  }
}

INSTANTIATE_TEST_SUITE_P(, DeviceIn, testing::Values(Precision::single, Precision::twice),
                         [](const auto& test) { return name_of(test.param); });

TEST_F(Device, AgreesOnTheShowcases) {
  for (const auto& path : showcases())
    EXPECT_TRUE(agrees(verify(campaign_file(path, {"33", {}, {}}), gpu(), true))) << path;
}

class DeviceWith : public Device, public testing::WithParamInterface<int> {};

TEST_P(DeviceWith, ARandomCampaignAgrees) {
  const bool is_staged = GetParam() % 3 == 2;
  const std::string text = random_campaign(100 + GetParam(), {is_staged});
  Options options = gpu(Precision::twice);
  options.gpu_path = is_staged ? Path::staged : Path::whole;
  EXPECT_TRUE(agrees(verify(campaign(text), options, true))) << text;
}

INSTANTIATE_TEST_SUITE_P(, DeviceWith, testing::Range(0, 6));

TEST_F(Device, KeepsALargeModelInLocalMemoryIfCublasCannotTakeIt) {
  const Campaign large =
      campaign("[model]\nF = 0.9\nQ = 1\nR = 1\nP0 = 1\nevery = 2\n" +
               assignment("H", Dice(1).matrix(2, 33)) +
               "[[filter]]\ntype = 'gated'\nmax_nis = 3\n[run]\nhorizon = 6\nruns = 3");
  EXPECT_THAT(gpu_path(Plan(large)).reason, testing::HasSubstr("does not take missing readings"));
  EXPECT_TRUE(agrees(verify(large, gpu(), true)));
}

TEST_F(Device, TakesALargeDenseModel) {
  const Campaign large = campaign(random_campaign(1, {true, 26, 18}));
  EXPECT_EQ(gpu_path(Plan(large)).path, Path::staged);
  EXPECT_TRUE(agrees(verify(large, gpu(Precision::twice), true)));
}

// NVRTC 13.0 miscompiled an earlier form of the gated filter, and only with this many channels.
TEST_F(Device, TakesTheMostChannels) {
  std::string H;
  for (int j = 0; j < limits::channels; ++j) H += fmt::format("1 {};", j % 5);
  const Campaign wide = campaign("[model]\nF = 0.9\nQ = 0.1\nR = 1\nH = '[" + H +
                                 "]'\n[[filter]]\ntype = 'gated'\nmax_nis = 70\ntimeout = 1\n"
                                 "[[detector]]\ntype = 'cusum'\nshift = 0.3\nhead_start = "
                                 "50\nthreshold = 99\n[run]\nhorizon = 4\nruns = 5");
  Options options = gpu();
  options.gpu_path = Path::staged;
  EXPECT_TRUE(agrees(verify(wide, options, true)));
}

TEST_F(Device, CountsRunsThatOverflowAsTheCpuDoes) {
  const Campaign wild = campaign(
      "[model]\nR = 1\n[[disturbance]]\ntype = 'anomaly'\nmean = 1e30\nprobability = 0.1\nonce = "
      "true\n[run]\nhorizon = 1\nruns = 5000");
  Names warnings;
  for (Options options : {gpu(), cpu()}) {
    options.on_warning = [&](const std::string& text) { warnings.push_back(text); };
    EXPECT_THAT(run(wild, options).rows.at(0).flags, testing::Contains("non_finite"));
  }
  EXPECT_EQ(warnings.at(0), warnings.at(1));
}

// A squared radius is 0, or lies between -2 ln(1 - 2^-24) and -2 ln(2^-40).
TEST_F(Device, RoundsEveryRadiusAsSqrtDoes) {
  constexpr int threads = 8 * kernel::block_threads;
  const std::string source = R"(
#define KLARM_DOUBLE 0
#define KLARM_VECTOR_BYTES 0
#include "kernels/draws.hpp"
extern "C" __global__ void count_right(int* counts, int threads) {
  using namespace klarm::kernel;
  const auto is_right = [](float x) { return bit_cast<U32>(radius_of(x)) == bit_cast<U32>(sqrtf(x)); };
  const int thread = blockIdx.x * blockDim.x + threadIdx.x;
  int count = is_right(thread % 2 == 0 ? 0.0F : -0.0F);
  for (U32 x = bit_cast<U32>(0x1p-24F) + thread; x < bit_cast<U32>(64.0F); x += threads)
    count += is_right(bit_cast<float>(x));
  counts[thread] = count;
})";
  const Toolchain toolchain = gpu().toolchain;
  std::vector<int> counts(threads);
  open_gpus()->with_queue([&](cuda::Queue& queue) {
    const cuda::Module code(cuda::compile_for_gpu(source, queue.device.architecture, toolchain,
                                                  KernelCache(toolchain.cache))
                                .image);
    const void* room = queue.memory.reserve(sizeof(int) * threads);
    cuda::launch(code.kernel("count_right"), threads / kernel::block_threads, {&room, &threads},
                 queue.stream);
    queue.stream.download(counts.data(), room, sizeof(int) * threads);
  });
  EXPECT_THAT(counts, testing::Each(1 + (30 << 23) / threads));
}

TEST_F(Device, PassesTheDoctor) {
  const Diagnosis diagnosis = doctor(gpu());
  EXPECT_EQ(diagnosis.checks.size(), 8);
  for (const Diagnosis::Check& check : diagnosis.checks)
    EXPECT_TRUE(check.agrees) << check.campaign << ": " << check.problem;
}

}  // namespace
}  // namespace klarm::test
