// Tests that the engine's shortcuts leave its results unchanged: run by run where cells share work
// or a response is superposed, and in distribution where innovations are drawn directly.
#include "host/backend/cpu/cpu.hpp"
#include "host/backend/shared_work.hpp"
#include "host/engine/verify_shortcuts.hpp"
#include "host/plan/event_response.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

const std::string late_faults = tracker + R"(
  [parameters]
  size = [2, 5]
  [[disturbance]]
  type = "anomaly"
  excess = 5
  probability = 0.05
  [[fault]]
  name = "bias"
  type = "anomaly"
  mean = "size"
  onset = 30
  [[fault]]
  name = "random"
  type = "anomaly"
  mean = 3
  onset = { uniform = [12, 50] }
  [[fault]]
  name = "drifting"
  type = "correlated"
  sigma = 2
  tau = 10
  onset = 40
  [[detector]]
  type = "cusum"
  shift = 1
  threshold = [3, 6]
  [run]
  horizon = 70
  metrics = ["false_alarm", "miss", "delay", "hazard"]
  alert = { state = 1, limit = 2 }
)";

TEST(SharedWork, CoversTheStepsBeforeAFaultThatHasNoMemory) {
  const Plan plan(campaign(late_faults));
  const GeneratedKernel kernel(plan);
  std::vector<int> steps;
  for (int scenario = 0; scenario < 4; ++scenario)
    steps.push_back(fault_free_steps(plan.cell(0, scenario)));
  EXPECT_THAT(steps, testing::ElementsAre(69, 29, 11, 0));

  const auto digest_of = [&](const Cell& cell) {
    return kernel.data(cell, Precision::float32).fault_free_digest;
  };
  const Cell nominal = plan.cell(0, 0);
  EXPECT_EQ(digest_of(plan.cell(1, 1)), digest_of(nominal));
  EXPECT_NE(digest_of(nominal.with([](Point& p) { p.detectors[0].levels[0] = 4; })),
            digest_of(nominal));
  EXPECT_NE(digest_of(nominal.with([](Point& p) { p.run.seed = 2; })), digest_of(nominal));
}

void expect_same_tallies_together_and_alone(const Plan& plan) {
  const Toolchain toolchain = cpu().toolchain;
  const CpuBackend backend(std::make_shared<GeneratedKernel>(plan), Precision::float32, toolchain,
                           KernelCache(toolchain.cache));
  std::vector<std::unique_ptr<Simulator>> simulators;
  std::vector<CellRuns> batch;
  for (int cell = 0; cell < plan.cells(); ++cell)
    batch.push_back({simulators.emplace_back(backend.prepare(plan.cell(cell))).get(), 4096, 1003});
  Monitor monitor;
  const std::vector<Tally> together = backend.tally(batch, monitor);
  EXPECT_NEAR(monitor.runs(), 1003 * plan.cells(), 1e-6);
  for (int cell = 0; cell < plan.cells(); ++cell) {
    EXPECT_GT(together[cell].operating_points.back()[Metric::hazard].events(), 0U) << cell;
    EXPECT_TRUE(together[cell] == simulators[cell]->tally(4096, 1003, monitor)) << cell;
  }
}

TEST(SharedWork, GivesEachCellTheTallyThatItHasAlone) {
  expect_same_tallies_together_and_alone(Plan(campaign(late_faults)));
}

// A number of runs that is no multiple of a block gives each cell two ranges of runs.
TEST(SharedWork, AThreadTakesTheSameRunsOfAllCellsTogether) {
  Options options = cpu();
  options.threads = 1;
  Executor executor(campaign(late_faults), options);
  CompiledPlan& compiled = executor.compiled_plans()[PassKind::rows];
  (void)executor.backend_of(compiled);
  std::vector<Task> tasks;
  std::vector<TaskSlice> slices;
  for (int cell = 0; cell < 2; ++cell) {
    tasks.push_back({executor.plan().cell(cell), {0, 8200}});
    slices.push_back({cell, {0, 8192}});
    slices.push_back({cell, {8192, 8}});
  }
  std::vector<int> order;
  Monitor monitor;
  executor.simulate(compiled, tasks, slices, monitor,
                    [&](int slice, Runs, const Tally&) { order.push_back(slice); }, {});
  EXPECT_THAT(order, testing::ElementsAre(0, 2, 0, 2, 1, 3));
}

// Returns a campaign that asks only about alarms. `more` holds further keys of [run] and other
// sections.
std::string only_alarms(const std::string& more = "",
                        const std::string& metrics = "['false_alarm', 'miss']") {
  return tracker + fmt::format(R"(
    [[fault]]
    type = "anomaly"
    mean = 4
    onset = 21
    [[detector]]
    type = "chi2"
    threshold = 9
    [run]
    runs = 4e5
    horizon = 40
    deadline = 1
    metrics = {}
    {}
  )",
                               metrics, more);
}

bool draws_innovations(const std::string& text) {
  return Plan(campaign(text)).structure().draws_innovations;
}

TEST(DrawnInnovations, AreUsedOnlyWhereTheyAreExactAndEnough) {
  EXPECT_TRUE(draws_innovations(only_alarms()));
  EXPECT_TRUE(draws_innovations(only_alarms("series = ['alarming']", "['nis', 'delay']")));
  EXPECT_FALSE(draws_innovations(only_alarms("", "['miss', 'rmse']")));
  EXPECT_FALSE(draws_innovations(only_alarms("alert = { state = 1, limit = 2 }", "['hazard']")));
  for (const char* more :
       {"draw_innovations = false", "series = ['rmse']", "method = 'rare'", "[truth]\nR = 2",
        "[truth]\nP0 = 2", "[truth]\nx0 = [1, 0]", "[[filter]]\ntype = 'gated'\nmax_nis = 9",
        "[[filter]]\ntype = 'kalman'\nform = 'bierman'", "[[fault]]\ntype = 'stuck'",
        "[[disturbance]]\ntype = 'student'\ndof = 5", "[[fault]]\ntype = 'dropout'",
        "[[detector]]\ntype = 'signal'\nmean = 1\nthreshold = 3"})
    EXPECT_FALSE(draws_innovations(only_alarms(more))) << more;
}

// The innovations before the onset are independent and standard, and the one at the onset has the
// whole bias as its mean. A deadline of one step also ends the faulty runs there.
TEST(DrawnInnovations, GiveTheFalseAlarmsAndMissesOfTheClosedForm) {
  const Results results = run(campaign(only_alarms()), cpu());
  EXPECT_THAT(results.run.notes, testing::Contains(testing::HasSubstr("drawn directly")));
  const double quiet = 1 - 2 * normal_cdf(-3);
  EXPECT_TRUE(matches(row(results, "nominal", "false_alarm"), 1 - std::pow(quiet, 40)));
  const double shift =
      4 / std::sqrt(Plan(campaign(only_alarms())).cell(0).plan->covariances[0].at(21).S(0, 0));
  EXPECT_TRUE(
      matches(row(results, "anomaly", "miss"), normal_cdf(3 - shift) - normal_cdf(-3 - shift)));
  EXPECT_LT(results.run.steps, 400'000U * (40 + 21));
}

TEST(DrawnInnovations, AgreeWithTheReferenceAndWithTheFullSimulation) {
  const Verification verification =
      verify(campaign_file("tests/data/campaigns/drawn-innovations.toml"), cpu(), false);
  EXPECT_TRUE(agrees(verification));
  EXPECT_THAT(verification.shortcuts, testing::ElementsAre(testing::HasSubstr("bit for bit"),
                                                           testing::HasSubstr("full simulation")));
}

TEST(DrawnInnovations, TheComparisonOfDistributionsNoticesAFault) {
  const Plan plan(campaign(only_alarms()));
  const Toolchain toolchain = cpu().toolchain;
  const CpuBackend backend(std::make_shared<GeneratedKernel>(plan), Precision::float32, toolchain,
                           KernelCache(toolchain.cache));
  const auto outcomes_of = [&](int cell, std::uint64_t first) {
    const auto simulator = backend.prepare(plan.cell(cell));
    Monitor monitor;
    return backend.simulate(std::array{CellRuns{simulator.get(), first, 2000}}, monitor).front();
  };
  EXPECT_EQ(difference_in_law(plan.first_point(), outcomes_of(0, 0), outcomes_of(0, 2000)),
            std::nullopt);
  EXPECT_THAT(difference_in_law(plan.first_point(), outcomes_of(0, 0), outcomes_of(1, 2000)),
              testing::Optional(testing::HasSubstr("first alarm of \"chi2\"")));
}

TEST(DrawnInnovations, LeaveATraceWithItsNoise) {
  EXPECT_EQ(trace_of(only_alarms()).at("truth.1"),
            trace_of(only_alarms("", "['rmse']")).at("truth.1"));
}

bool superposes_events(const std::string& text) {
  return Plan(campaign(text)).structure().superposes_events;
}

TEST(Superposition, IsUsedOnlyWhereTheResponseIsTheSameInAllRuns) {
  const std::string alert = "alert = { state = 1, limit = 2 }\n";
  EXPECT_TRUE(superposes_events(only_alarms()));
  EXPECT_TRUE(superposes_events(only_alarms(alert + "[truth]\nR = 2", "['hazard']")));
  EXPECT_FALSE(superposes_events(only_alarms("", "['miss', 'rmse']")));
  EXPECT_FALSE(Plan(campaign(only_alarms()), {.horizon = 20'000}).structure().superposes_events);
  for (const char* more :
       {"[truth]\nF = '[1 1; 0 0.9]'", "[[filter]]\ntype = 'gated'\nmax_nis = 9",
        "[[filter]]\ntype = 'kalman'\nform = 'bierman'", "[[fault]]\ntype = 'stuck'",
        "[[fault]]\ntype = 'jump'\ncovariance = 1",
        "[[disturbance]]\ntype = 'anomaly'\nvariance = 1",
        "[[disturbance]]\ntype = 'anomaly'\nmean = 1\nprobability = 0.5",
        "[[fault]]\ntype = 'input'\nmean = [0, 1]\nonset = { uniform = [2, 9] }",
        "[random]\nb = { normal = [0, 1] }\n[[disturbance]]\ntype = 'anomaly'\nmean = 'b'",
        "[[detector]]\ntype = 'signal'\nmean = 1\nthreshold = 3"})
    EXPECT_FALSE(superposes_events(only_alarms(alert + more, "['hazard']"))) << more;
}

// The filter of this random walk is in its steady state from the start, with a gain of 1/2.
TEST(Superposition, TheResponseHasItsClosedForm) {
  const Plan plan(campaign(R"(
    model = { F = 1, Q = 1, H = 1, R = 2, P0 = 1 }
    fault = [{ type = "anomaly", mean = 8, onset = 3, duration = 2 },
             { type = "input", mean = 8, onset = 4 }]
    detector = [{ type = "chi2", threshold = 9 }]
    run = { horizon = 6, metrics = ["miss"] }
  )"));
  EXPECT_EQ(event_response(plan.cell(0, 0)).cols(), 0);
  EXPECT_TRUE(event_response(plan.cell(0, 1)).isApprox(Matrix{{8, 4, -6, -3}, {-4, -6, -3, -1.5}}));
  EXPECT_TRUE(event_response(plan.cell(0, 2)).isApprox(Matrix{{8, 12, 14}, {4, 6, 7}}));
}

TEST(Superposition, AnUnreadStateThatOverflowsLeavesTheInnovationsAlone) {
  const Plan plan(campaign(R"(
    model = { F = "[1 0; 0 2]", Q = "[1 0; 0 0]", P0 = "[1 0; 0 0]", H = "[1 0]", R = 1 }
    fault = [{ type = "input", mean = [0, 1], onset = 10 }]
    detector = [{ type = "chi2", threshold = 30 }]
    run = { horizon = 2000, metrics = ["miss"] }
  )"));
  const Matrix response = event_response(plan.cell(0, 1));
  EXPECT_TRUE((response.topRows(2).array() == 0).all());
  EXPECT_GT(response(2, 1990), 1e100);
}

TEST(Superposition, AgreesWithTheReferenceWithAndWithoutDrawnInnovations) {
  const std::filesystem::path path = "tests/data/campaigns/superposed.toml";
  EXPECT_THAT(run(campaign_file(path), cpu()).run.notes,
              testing::Contains(testing::HasSubstr("response to each fault")));
  EXPECT_TRUE(agrees(verify(campaign_file(path), cpu(), false)));

  const Campaign drawn = campaign(only_alarms(), {"400", {}, {}});
  ASSERT_TRUE(Plan(drawn).structure().draws_innovations &&
              Plan(drawn).structure().superposes_events);
  EXPECT_TRUE(agrees(verify(drawn, cpu(), false)));
}

// The cells read each other's innovations for a time. They step the filter again beyond the steps
// that fit in memory, and once most of their runs have ended.
TEST(Superposition, GivesEachCellTheTallyThatItHasAlone) {
  const Plan plan(campaign(tracker + R"(
    [parameters]
    size = [0.5, 5, 6]
    [[fault]]
    type = "anomaly"
    mean = "size"
    onset = 10
    [[fault]]
    type = "input"
    mean = [0, "size / 100"]
    onset = 203
    [[detector]]
    type = "chi2"
    threshold = 15
    [run]
    horizon = 4000
    metrics = ["false_alarm", "miss", "delay", "hazard"]
    alert = { state = 1, limit = 2 }
  )"));
  ASSERT_TRUE(plan.structure().superposes_events);
  expect_same_tallies_together_and_alone(plan);
}

}  // namespace
}  // namespace klarm::test
