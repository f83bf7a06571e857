// Tests the exact values, the lower bounds on delay, the quantiles and the series.
#include "host/math/distributions.hpp"
#include "tests/support/random_campaign.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

const std::string unit_bias =
    "[model]\nR = 1\n[[fault]]\nname = 'bias'\ntype = 'anomaly'\nshift = 1\n";

// Returns results whose exact values and bounds matter. They need no compiled kernel, and only two
// runs.
Results theoretical_results(const std::string& text) {
  return run(campaign(text + "\nruns = 2"), {.backend = BackendChoice::reference});
}

// The expected run lengths come from Knoth's R package spc.
TEST(ExactValues, OfRunLengthsAreThoseOfTheTables) {
  const Results r = theoretical_results(unit_bias +
                                        "[[detector]]\ntype = 'cusum'\nshift = 1\nthreshold = 4\n"
                                        "[[detector]]\ntype = 'shiryaev_roberts'\nshift = 1\n"
                                        "threshold = 'log(100)'\n"
                                        "[[detector]]\ntype = 'ewma'\nweight = 0.1\n"
                                        "threshold = '2.814^2'\n"
                                        "[run]\nuntil_alarm = true");
  for (const auto& [detector, metric, known] : {std::tuple{"cusum", "arl", 335.3676},
                                                {"cusum", "delay", 8.383202},
                                                {"cusum", "run_length_q05", 22},
                                                {"cusum", "run_length_q95", 995},
                                                {"shiryaev_roberts", "arl", 179.2407},
                                                {"ewma", "arl", 499.58},
                                                {"ewma", "delay", 10.3307}}) {
    EXPECT_NEAR(
        row(r, metric == std::string("delay") ? "bias" : "nominal", metric, detector).exact.value(),
        known, 1e-4 * known)
        << detector << ' ' << metric;
  }
}

// A constant gain K leaves the error variance ((1 - K)^2 Q + K^2 R) / (1 - (1 - K)^2).
TEST(ExactValues, OfAMismatchedFilterFollowFromItsGain) {
  const Results r = run(campaign("[model]\nF = 1\nQ = 1\nH = 1\nR = 2\n"
                                 "[truth]\nQ = 4\nR = 3\n"
                                 "[run]\nhorizon = 60\nburn_in = 40"),
                        cpu());
  const double exact = std::sqrt((0.25 * 4 + 0.25 * 3) / 0.75);
  EXPECT_NEAR(row(r, "nominal", "rmse").exact.value(), exact, 1e-8);
  EXPECT_TRUE(matches(row(r, "nominal", "rmse"), exact));
}

// An error of 1% is planted in the CUSUM kernel. The comparison with the exact ARL must flag it.
// The increment of a CUSUM for a larger variance is a shifted chi-square, whose lowest value moves
// while the filter's gain converges. The solver's grid must suit the value at which it settles.
TEST(ExactValues, CoverAVarianceCusumWhileTheGainConverges) {
  const Results results = run(campaign(tracker + R"(
    [[detector]]
    type = "cusum"
    excess = 3
    threshold = 6
    [run]
    runs = 5e5
    horizon = 200
    metrics = ["false_alarm"])"),
                              cpu());
  const Row found = row(results, "nominal", "false_alarm");
  ASSERT_TRUE(found.exact);
  EXPECT_TRUE(matches(found, *found.exact));
}

// The first two innovations have variances above 3, so each likelihood ratio exceeds 0.7. The
// statistic of Shiryaev and Roberts then passes ln(1.7 * 0.7) > 0.1 by step 2 in every run. The
// many later distributions, which would be too much work for the solver, do not matter.
TEST(ExactValues, CoverAShiryaevRuleThatAlarmsOnNegativeIncrements) {
  const Results results = theoretical_results(R"(
    [model]
    F = "[1 1; 0 1]"
    Q = "[1/300 1/200; 1/200 1/100]"
    H = "[1 0]"
    R = 1
    P0 = 1
    [[fault]]
    type = "anomaly"
    onset = 2
    mean = 2
    [[detector]]
    type = "shiryaev_roberts"
    excess = 3
    threshold = 0.1
    [run]
    horizon = 200
    metrics = ["delay_capped"])");
  EXPECT_NEAR(row(results, "anomaly", "delay_capped").exact.value_or(0), 1, 1e-6);
}

TEST(ExactValues, FlagAnErrorInAKernel) {
  Options options = cpu();
  std::string& header = options.toolchain.headers.at("kernels/detectors/cusum.hpp");
  header = replace_all(header, "s.g + L.value()", "s.g + Scalar(0.99) * L.value()");
  const Results r = run(
      campaign(unit_bias +
               "[[detector]]\ntype = 'cusum'\nshift = 1\nthreshold = 4\n[run]\nuntil_alarm = true"),
      options);
  EXPECT_THAT(row(r, "nominal", "arl").flags, testing::ElementsAre("far_from_exact"));
  EXPECT_THAT(printed(r, Format::table), testing::HasSubstr("DO NOT TRUST"));
}

// The expected values come from a separate calculation with a Markov chain of 2,000 states.
TEST(DelayBounds, OfACusumAreThoseOfASeparateCalculation) {
  const Row capped =
      row(theoretical_results(unit_bias + "onset = 50\n[[detector]]\ntype = 'cusum'\nshift = 1\n"
                                          "threshold = 4.4\n"
                                          "[run]\nhorizon = 100"),
          "bias", "delay_capped");
  EXPECT_NEAR(capped.exact.value(), 8.4876, 1e-3);
  EXPECT_NEAR(capped.bound_kullback.value(), 4.2546, 2e-3);
  EXPECT_NEAR(capped.bound_np.value(), 6.4827, 2e-3);
}

// The sum of L over the whole window is the Neyman-Pearson test, so the bound is its own miss.
// Under the fault the sum is N(2, 4), which is below 1 with the probability Phi(-0.5).
TEST(DelayBounds, AreMetByTheBestTestOfAWindow) {
  const Row miss =
      row(run(campaign(unit_bias + "[[detector]]\ntype = 'llr'\nshift = 1\nwindow = 4\nstart = 4\n"
                                   "threshold = 1\n"
                                   "[run]\nhorizon = 4\nruns = 1e6"),
              cpu()),
          "bias", "miss");
  EXPECT_NEAR(miss.bound_np.value(), normal_cdf(-0.5), 3e-3);
}

// The expected value is Wald's bound on the mean sample number, at the test's actual error
// probabilities of 0.02864 each.
TEST(DelayBounds, OfASequentialTestAreWalds) {
  const Results r =
      run(campaign(unit_bias + "[[detector]]\ntype = 'sprt'\nshift = 1\nalpha = 0.05\n"
                               "beta = 0.05\n"
                               "[run]\nuntil_alarm = true\nruns = 1e6"),
          cpu());
  for (const char* scenario : {"nominal", "bias"})
    EXPECT_NEAR(row(r, scenario, "stop").bound_kullback.value(), 6.58, 0.04);
}

TEST(DelayBounds, WithAGeometricOnsetAreThoseOfASeparateCalculation) {
  const Row delay =
      row(run(campaign(unit_bias + "onset = { geometric = 0.01 }\n"
                                   "[[detector]]\ntype = 'shiryaev'\nshift = 1\nprior = 0.01\n"
                                   "threshold = 0.95\n"
                                   "[run]\nuntil_alarm = true\nruns = 4e5\nscenarios = ['bias']"),
              cpu()),
          "bias", "delay");
  EXPECT_NEAR(delay.bound_np.value(), 9.15, 0.08);
  EXPECT_NEAR(delay.bound_kullback.value(), 5.75, 0.06);
  EXPECT_NEAR(delay.asymptote.value(), 7.96, 0.06);
}

TEST(DelayBounds, AreWithheldWithTheReason) {
  const auto reason = [](const std::string& more, const std::string& metric) {
    const Row result_row =
        row(theoretical_results(unit_bias + more +
                                "[[detector]]\ntype = 'chi2'\nthreshold = 30\n[run]\nhorizon = 5"),
            "bias", metric);
    return result_row.bound_kullback ? "given" : result_row.no_bound_because;
  };
  EXPECT_EQ(reason("", "miss"), "given");
  EXPECT_THAT(reason("", "delay"), testing::HasSubstr("never alarmed"));
  EXPECT_THAT(reason("probability = 0.5\n", "miss"), testing::HasSubstr("at random"));
  EXPECT_THAT(reason("[[filter]]\ntype = 'oracle'\n", "miss"), testing::HasSubstr("oracle"));
}

// Returns a random campaign whose faults are all Gaussian, so that many rows have bounds and exact
// values.
std::string random_gaussian_campaign(int seed) {
  RandomSource source(seed);
  const int n = source.up_to(3);
  const int m = source.up_to(2);
  std::string text = "[model]\nP0 = " + source.one_of({"1", "'steady'"}) +
                     assignment("F", source.matrix(n, n) * 0.95 / n) +
                     assignment("Q", source.covariance(n, n) + 0.01 * identity(n)) +
                     assignment("H", source.matrix(m, n)) +
                     assignment("R", source.covariance(m, m) + 0.3 * identity(m));
  for (int i = 0; i < 4; ++i) {
    text += fmt::format("[[fault]]\nname = 'f{}'\n", i);
    text += source.one_of({"type = 'anomaly'\nshift = 2", "type = 'anomaly'\nexcess = 8",
                           "type = 'anomaly'\nslope = 0.4\nchannels = [1]",
                           "type = 'model'\nQ = { times = 9 }", "type = 'model'\nH = { times = 3 }",
                           "type = 'model'\nF = { times = -1 }", "type = 'input'\nmean = 1",
                           "type = 'correlated'\nsigma = 3\ntau = 4",
                           "type = 'jump'\nkind = 'add'\ncovariance = 4"});
    text += source.one_of({"", "onset = 7", "onset = 7\nduration = 3",
                           "onset = { geometric = 0.15 }", "onset = { uniform = [3, 12] }"});
  }
  text +=
      "[[filter]]\ntype = " +
      source.one_of({"'kalman'", "'kalman'", "'kalman'\nR = { times = 2 }", "'gated'\nsigmas = 2"});
  for (int i = 0; i < 3; ++i) {
    text += fmt::format("[[detector]]\nname = 'd{}'\nthreshold = [3, 8]\n", i);
    text += source.one_of({"type = 'chi2'", "type = 'llr'\nshift = 2", "type = 'cusum'\nshift = 2",
                           "type = 'cusum'\nexcess = 8", "type = 'shiryaev_roberts'\nshift = 2",
                           "type = 'glr'\nwindow = 4", "type = 'ewma'\nweight = 0.4"});
  }
  return text +
         "[[detector]]\ntype = 'sprt'\nshift = 2\nalpha = 0.05\n"
         "beta = 0.1\n[run]\nruns = 2e4\nhorizon = 24\n" +
         source.one_of({"deadline = 1", "deadline = 4"});
}

class RandomGaussian : public testing::TestWithParam<int> {};

// No estimate may lie clearly below its lower bound. An estimate far from its exact value would
// raise a warning.
TEST_P(RandomGaussian, BeatsNoBoundAndMeetsEveryExactValue) {
  const std::string text = random_gaussian_campaign(GetParam());
  const Results r = run(campaign(text), cpu());
  int bounds = 0;
  for (const Row& result_row : r.rows) {
    if (!result_row.bound_kullback || !result_row.estimate) continue;
    const double ceiling =
        std::max(result_row.estimate->high.value(),
                 result_row.estimate->value + 4.5 * result_row.estimate->standard_error);
    EXPECT_LE(std::max(*result_row.bound_kullback, result_row.bound_np.value_or(0)), ceiling + 1e-4)
        << result_row.scenario << ' ' << result_row.detector.value() << ' ' << result_row.metric
        << '\n'
        << text;
    ++bounds;
  }
  EXPECT_GT(bounds, 10) << text;
  EXPECT_THAT(r.warnings, testing::IsEmpty()) << text;
}

INSTANTIATE_TEST_SUITE_P(Theory, RandomGaussian, testing::Range(0, 10));

// For 100 runs, the binomial law puts a 95% interval for the median between the 40th and the 61st.
TEST(Quantiles, TakeTheOrderStatisticsOfTheBinomialLaw) {
  Histogram steps;
  for (int t = 1; t <= 100; ++t) steps.add(bin_of(t));
  const Estimate median = quantile(steps, 100, 0.5, 100, 0.95).value();
  EXPECT_EQ(std::tuple(median.low, median.value, median.high), std::tuple(40, 50, 61));
  EXPECT_FALSE(quantile(steps, 190, 0.5, 100, 0.95).value().high);
  for (const int t : {65'536, 65'537, 131'073, 1'000'000'000}) {
    EXPECT_LE(Histogram::first_of(bin_of(t)), t);
    EXPECT_THAT(Histogram::last_of(bin_of(t)),
                testing::AllOf(testing::Ge(t), testing::Le(1.001 * t)));
  }
}

// After k readings, the estimate of a constant has the error variance 1 / (1 + k).
TEST(Series, FollowTheClosedFormsAndLeaveTheirBandsAtTheFault) {
  const Results r = run(campaign("[model]\nF = 1\nQ = 0\nH = 1\nR = 1\nP0 = 1\ndt = 0.5\n"
                                 "[[fault]]\nname = 'bias'\ntype = 'anomaly'\nshift = 1\n"
                                 "onset = 6\n[[detector]]\ntype = 'chi2'\nthreshold = 4\n"
                                 "[run]\nhorizon = 8\n"
                                 "series = ['rmse', 'nees', 'nis', 'alarming', 'detected']"),
                        cpu());
  ASSERT_EQ(r.series.size(), 2 * 5 * 8);
  const double alpha = 2 * normal_cdf(-2);
  for (const SeriesRow& result_row : r.series) {
    EXPECT_EQ(result_row.time, 0.5 * result_row.step);
    if (result_row.exact.value() > 0) {
      EXPECT_TRUE(matches(result_row, result_row.exact.value(), 0.05)) << result_row.step;
    }
    if (result_row.scenario == "bias" && result_row.metric == "nis" && result_row.step == 6) {
      EXPECT_GT(result_row.estimate.value().low, result_row.band_high);
    }
    if (result_row.scenario == "bias") continue;
    const std::map<std::string, double> known = {
        {"rmse", 1 / std::sqrt(1 + result_row.step)},
        {"nees", 1},
        {"nis", 1},
        {"alarming", alpha},
        {"detected", 1 - std::pow(1 - alpha, result_row.step)}};
    EXPECT_NEAR(result_row.exact.value(), known.at(result_row.metric), 1e-7) << result_row.metric;
    if (result_row.metric == "nees") {
      EXPECT_NEAR(result_row.band_high.value(), 1 + 1.96 * std::sqrt(2.0 / 16384), 2e-4);
    }
  }
}

// Exact run lengths are cached. These detectors have the same increments, and most have the same
// level, so a cache key that left out a setting would give one of them another's value.
TEST(ExactValue, BelongsToItsOwnDetector) {
  const Results results = run(campaign(R"(
    model.R = 1
    run = { horizon = 20, runs = 2e5, metrics = ["false_alarm"] }
    detector = [
      { name = "plain", type = "cusum", shift = 1, threshold = 3 },
      { name = "ahead", type = "cusum", shift = 1, threshold = 3, head_start = 2 },
      { name = "soft", type = "shiryaev_roberts", shift = 1, threshold = 3 },
      { name = "higher", type = "cusum", shift = 1, threshold = 3.5 },
    ])"),
                              cpu());
  ASSERT_EQ(results.rows.size(), 4U);
  for (const Row& result_row : results.rows)
    EXPECT_TRUE(matches(result_row, result_row.exact.value()));
}

}  // namespace
}  // namespace klarm::test
