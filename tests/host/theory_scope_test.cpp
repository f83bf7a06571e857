// These tests check that theory gives no bound and no exact value for a type or a key that
// host/theory/supported_types.cpp does not list. Each one disguises a known type, so that the same
// runs do get bounds and exact values without the disguise.
#include "host/backend/reference/reference.hpp"
#include "host/results/point_tallies.hpp"
#include "host/theory/settling.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

using testing::HasSubstr;

class TheoryScope : public testing::Test {
 protected:
  // Makes `component` an instance of a copy of its type under the name "novel".
  void rename_type(ComponentSpec& component) {
    novel_type_ = *component.type;
    novel_type_.name = "novel";
    component.type = &novel_type_;
  }

  // Makes `component` an instance of a copy of its type that also has the key "novel".
  void add_key(ComponentSpec& component) {
    novel_type_ = *component.type;
    novel_type_.keys.push_back(key::flag("novel"));
    component.type = &novel_type_;
  }

  [[nodiscard]] Cell nominal_with(const std::function<void(Point&)>& change) const {
    return plan_.cell(0).with(change);
  }

  // Simulates the campaign as it is, and makes the tables as if its point had this change.
  [[nodiscard]] Results results_with(const std::function<void(Point&)>& change) const {
    PointTallies tallies{nominal_with(change)};
    tallies.scenarios = plan_.first_point().run.scenarios;
    for (int index = 0; index < plan_.cells(); ++index) {
      const Cell cell = plan_.cell(index);
      Monitor monitor;
      const Tally tally = ReferenceBackend().prepare(cell)->tally(0, 500, monitor);
      tallies.all.push_back(
          {PassKind::rows, Cell{tallies.nominal.plan, cell.structure, cell.scenario_index}, tally});
    }
    Results results;
    results.append(tabulate(tallies), 0);
    return results;
  }

 private:
  Plan plan_{campaign(tracker + R"(
[[fault]]
name = "bias"
type = "anomaly"
shift = 3
onset = 11

[[detector]]
type = "chi2"
threshold = 9

[run]
horizon = 30
deadline = 5
metrics = ["false_alarm", "miss", "beta", "rmse"]
)")};
  ComponentType novel_type_;
};

// Expects that the detector's rows under the fault have estimates but no theory, for this reason.
void expect_no_theory(const Results& results, const std::string& reason) {
  for (const char* metric : {"miss", "beta"}) {
    SCOPED_TRACE(metric);
    const Row faulty = row(results, "bias", metric);
    EXPECT_TRUE(faulty.estimate);
    EXPECT_FALSE(faulty.exact);
    EXPECT_FALSE(faulty.bound_kullback);
    EXPECT_FALSE(faulty.bound_np);
    EXPECT_EQ(faulty.no_bound_because, reason);
  }
}

TEST_F(TheoryScope, ListedTypesGetBoundsAndExactValues) {
  const Results results = results_with([](Point&) {});
  for (const char* metric : {"miss", "beta"}) {
    SCOPED_TRACE(metric);
    const Row faulty = row(results, "bias", metric);
    EXPECT_TRUE(faulty.exact);
    EXPECT_TRUE(faulty.bound_kullback);
    EXPECT_EQ(faulty.no_bound_because, "");
  }
  EXPECT_TRUE(row(results, "bias", "rmse").exact);
  EXPECT_TRUE(row(results, "nominal", "false_alarm").exact);
}

TEST_F(TheoryScope, AnUnlistedFaultGetsNoTheoryInItsScenario) {
  const Results results =
      results_with([&](Point& point) { rename_type(point.scenarios[1].events[0]); });
  expect_no_theory(results, "theory does not cover the fault type " + in_quotes("novel"));
  EXPECT_FALSE(row(results, "bias", "rmse").exact);
  EXPECT_TRUE(row(results, "nominal", "false_alarm").exact);
}

TEST_F(TheoryScope, AnUnlistedFilterGetsNoTheory) {
  const Results results = results_with([&](Point& point) { rename_type(point.filters[0]); });
  expect_no_theory(results, "theory does not cover the filter type " + in_quotes("novel"));
  EXPECT_FALSE(row(results, "nominal", "rmse").exact);
  EXPECT_FALSE(row(results, "nominal", "false_alarm").exact);
}

TEST_F(TheoryScope, AnUnlistedDetectorGetsNoTheoryButItsFilterDoes) {
  const Results results = results_with([&](Point& point) { rename_type(point.detectors[0]); });
  expect_no_theory(results, "theory does not cover the detector type " + in_quotes("novel"));
  EXPECT_FALSE(row(results, "nominal", "false_alarm").exact);
  EXPECT_TRUE(row(results, "bias", "rmse").exact);
}

TEST_F(TheoryScope, AnUnlistedKeyOfAListedTypeGetsNoTheory) {
  expect_no_theory(results_with([&](Point& point) { add_key(point.detectors[0]); }),
                   fmt::format("theory does not cover the key {} of the detector type {}",
                               in_quotes("novel"), in_quotes("chi2")));
}

TEST_F(TheoryScope, ARareArlIsRefusedForAnUnlistedType) {
  EXPECT_TRUE(settling_steps(nominal_with([](Point&) {}), 0));
  const Cell novel = nominal_with([&](Point& point) { rename_type(point.filters[0]); });
  EXPECT_THAT(refusal_of([&] { (void)settling_steps(novel, 0); }),
              HasSubstr("theory does not cover the filter type"));
}

}  // namespace
}  // namespace klarm::test
