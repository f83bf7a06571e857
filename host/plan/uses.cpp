#include "host/plan/uses.hpp"

#include "host/plan/series_layout.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

void narrow_to(Use use, Point& point) {
  RunSettings& run = point.run;
  run.metrics = {}, run.series.clear();
  run.metrics.miss = use == Use::miss;
  if (use == Use::miss) return;
  run.scenarios = {0};
  run.job = is_climb(use) ? Job::climb : Job::rows;
  run.until_alarm = run.metrics.arl = use == Use::arl;
  run.metrics.alpha = use == Use::alpha, run.metrics.false_alarm = use == Use::false_alarm;
}

}  // namespace

Use plain_use(Rate rate) {
  return rate == Rate::alpha ? Use::alpha : rate == Rate::arl ? Use::arl : Use::false_alarm;
}

Use rare_use(Rate rate) { return rate == Rate::arl ? Use::rare_arl : Use::rare_false_alarm; }

std::optional<Rate> rate_of(Use use) {
  for (const Rate rate : {Rate::false_alarm, Rate::arl, Rate::alpha}) {
    if (use == plain_use(rate) || use == rare_use(rate)) return rate;
  }
  return std::nullopt;
}

const std::string& name_of(Use use) {
  static const Names names = {"rows", "series",           "alpha",    "false_alarm",
                              "arl",  "rare_false_alarm", "rare_arl", "miss"};
  return names[static_cast<int>(use)];
}

std::unique_ptr<Plan> plan_for(const Campaign& campaign, Use use) {
  if (use == Use::rows) return std::make_unique<Plan>(campaign);
  if (use == Use::series) return std::make_unique<Plan>(campaign, Variant{record_series});
  Variant variant{[use](Point& point) { narrow_to(use, point); }};
  if (rate_of(use) != Rate::arl) return std::make_unique<Plan>(campaign, variant);
  try {
    variant.horizon = longest_run;
    return std::make_unique<Plan>(campaign, variant);
  } catch (const InputError&) {
    variant.horizon = limits::varying_steps;  // as far as a value that uses k is tabulated
  }
  try {
    return std::make_unique<Plan>(campaign, variant);
  } catch (const InputError& error) {
    throw error.with_note("To find an ARL, runs go on past run.horizon.");
  }
}

}  // namespace klarm
