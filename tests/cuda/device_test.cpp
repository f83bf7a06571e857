// The CUDA back end on whatever device the program is linked to: a real one, or the emulator.
#include "host/backend/cuda/cuda.hpp"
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

// 131 runs fill neither a warp nor a block.
TEST_P(DeviceIn, AgreesWithTheReference) {
  for (const auto& path : campaigns_in("tests/campaigns")) {
    EXPECT_TRUE(agrees(verify(campaign_file(path, {"131", {}, {}}), gpu(GetParam()), true)))
        << path;
  }
}

TEST_P(DeviceIn, AgreesThroughCublasForEveryMethod) {
  Options options = gpu(GetParam());
  options.gpu_path = Path::staged;
  for (const char* name : {"every-method", "until-alarm"}) {
    EXPECT_TRUE(
        agrees(verify(campaign_file(fmt::format("tests/campaigns/{}.toml", name), {"131", {}, {}}),
                      options, true)))
        << name;
  }
}

INSTANTIATE_TEST_SUITE_P(, DeviceIn, testing::Values(Precision::single, Precision::twice),
                         [](const auto& test) { return name_of(test.param); });

TEST_F(Device, GivesTheRowsOfTheCpuBitForBit) {
  if (chosen_instruction_set().name == "sse2")
    GTEST_SKIP() << "this processor does not fuse products";
  for (const auto& path : campaigns_in("tests/campaigns")) {
    const Campaign three_blocks = campaign_file(path, {"9001", {}, {}});
    EXPECT_EQ(printed(run(three_blocks, gpu()), Format::csv),
              printed(run(three_blocks, cpu()), Format::csv))
        << path;
  }
}

TEST_F(Device, AgreesOnTheExperimentsAndWorkloads) {
  for (const char* folder : {"experiments", "bench/workloads"}) {
    for (const auto& path : campaigns_in(folder))
      EXPECT_TRUE(agrees(verify(campaign_file(path, {"33", {}, {}}), gpu(), true))) << path;
  }
}

TEST_F(Device, AgreesOnRandomCampaignsOnBothPaths) {
  for (int seed = 0; seed < 4; ++seed) {
    Options options = gpu(Precision::twice);
    options.gpu_path = seed < 2 ? Path::whole : Path::staged;
    EXPECT_TRUE(agrees(verify(campaign(random_campaign(seed)), options, true)))
        << random_campaign(seed);
  }
}

TEST_F(Device, TakesALargeDenseModel) {
  const Campaign large = campaign(random_campaign(1, 26, 18));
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

TEST_F(Device, PassesTheDoctor) {
  const Diagnosis diagnosis = doctor(gpu());
  EXPECT_EQ(diagnosis.checks.size(), 8);
  for (const Diagnosis::Check& check : diagnosis.checks)
    EXPECT_TRUE(check.agrees) << check.campaign << ": " << check.problem;
}

}  // namespace
}  // namespace klarm::test
