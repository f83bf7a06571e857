// The fast back end against the reference, run by run.
#include <random>
#include <set>

#include "host/support/process.hpp"
#include "tests/support/random_campaign.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

constexpr const char* every_method = "tests/campaigns/every-method.toml";

TEST(Verify, ItsCampaignUsesEveryRegisteredTypeAndKey) {
  std::set<std::string> used;
  const Campaign all = campaign_file(every_method);
  for (const char* section : {"filter", "detector"}) {
    for (const Node& table : all.root().find(section)->items) {
      for (const Node& key : table.items)
        used.insert(fmt::format("{} {} {}", section, table.find("type")->text, key.key));
    }
  }
  for (const auto& [section, types] :
       {std::pair{"filter", filter_types()}, {"detector", detector_types()}}) {
    for (const MethodType& type : types) {
      EXPECT_THAT(used, testing::Contains(fmt::format("{} {} type", section, type.name)));
      for (const Key& key : type.keys)
        EXPECT_THAT(used, testing::Contains(fmt::format("{} {} {}", section, type.name, key.name)));
    }
  }
}

class EveryWidth : public testing::TestWithParam<std::tuple<InstructionSet, Precision>> {};

TEST_P(EveryWidth, AgreesWithTheReference) {
  Options options = cpu(std::get<1>(GetParam()));
  options.toolchain.instruction_set = std::get<0>(GetParam());
  for (const auto& path : campaigns_in("tests/campaigns"))
    EXPECT_TRUE(agrees(verify(campaign_file(path), options, true))) << path;
}

INSTANTIATE_TEST_SUITE_P(Verify, EveryWidth,
                         testing::Combine(testing::ValuesIn(usable_instruction_sets()),
                                          testing::Values(Precision::single, Precision::twice)),
                         [](const auto& test) {
                           return std::get<0>(test.param).name + "_" +
                                  name_of(std::get<1>(test.param));
                         });

TEST(Verify, ClangGivesTheSameRows) {
  Options clang = cpu();
  clang.toolchain.compiler = find_program("clang++");
  if (!clang.toolchain.compiler) GTEST_SKIP() << "there is no clang++";
  const Campaign all = campaign_file(every_method);
  EXPECT_EQ(printed(run(all, clang), Format::csv), printed(run(all, cpu()), Format::csv));
}

TEST(Verify, ExperimentsAndWorkloadsAgree) {
  for (const char* folder : {"experiments", "bench/workloads"}) {
    for (const auto& path : campaigns_in(folder))
      EXPECT_TRUE(agrees(verify(campaign_file(path, {"70", {}, {}}), cpu(), true))) << path;
  }
}

class RandomCampaign : public testing::TestWithParam<int> {};

TEST_P(RandomCampaign, Agrees) {
  const std::string text = random_campaign(GetParam());
  EXPECT_TRUE(agrees(verify(campaign(text), cpu(Precision::twice), true))) << text;
}

INSTANTIATE_TEST_SUITE_P(Verify, RandomCampaign, testing::Range(0, 12));

TEST(Verify, ALargeDenseModelTakesRolledLoopsAndAgrees) {
  EXPECT_TRUE(agrees(verify(campaign(random_campaign(1, 26, 18)), cpu(Precision::twice), true)));
}

// Over 64 states every matrix counts as full, and products go in tiles.
TEST(Verify, TheLargestModelAgrees) {
  const std::string text = replace_all(random_campaign(3, limits::states, limits::channels),
                                       "horizon = 35", "horizon = 31");
  EXPECT_TRUE(agrees(verify(campaign(text + "scenarios = ['nominal']", {"1", {}, {}}),
                            cpu(Precision::twice), true)));
}

struct Plant {
  const char *name, *header, *right, *wrong;
};

class PlantedError : public testing::TestWithParam<Plant> {};

TEST_P(PlantedError, MakesVerifyFail) {
  const Plant& plant = GetParam();
  Options options = cpu();
  std::string& header = options.toolchain.headers.at(plant.header);
  ASSERT_THAT(header, testing::HasSubstr(plant.right));
  header = replace_all(header, plant.right, plant.wrong);
  EXPECT_FALSE(verify(campaign_file(every_method), options, true).agrees());
}

INSTANTIATE_TEST_SUITE_P(
    Verify, PlantedError,
    testing::Values(Plant{"OnePercentInACusum", "kernels/detectors/cusum.hpp", "s.g + L.value()",
                          "s.g + Scalar(0.99) * L.value()"},
                    Plant{"ThePapersMissingMean", "kernels/filters/fault_tolerant.hpp",
                          "factor, nu);", "factor, in.nu);"},
                    Plant{"AFaultOneStepShort", "kernels/activity.hpp", "<= s.duration",
                          "< s.duration"},
                    Plant{"NineRoundsOfPhilox", "kernels/philox.hpp", "round < 10", "round < 9"}),
    [](const auto& test) { return test.param.name; });

}  // namespace
}  // namespace klarm::test
