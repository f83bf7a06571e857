// The uses to which a campaign is put. Each has a plan and a kernel of its own.
#pragma once

#include "host/plan/plan.hpp"

namespace klarm {

enum class Use {
  rows,
  series,
  // One rate of false alarms in the nominal scenario, whatever the campaign reports:
  alpha,
  false_alarm,
  arl,
  // and by subset simulation.
  rare_false_alarm,
  rare_arl,
  miss,  // in every scenario, for `solve`
};

Use plain_use(Rate rate);
Use rare_use(Rate rate);
inline bool is_climb(Use use) { return use == Use::rare_false_alarm || use == Use::rare_arl; }
// Of a use that measures one.
std::optional<Rate> rate_of(Use use);
const std::string& name_of(Use use);

std::unique_ptr<Plan> plan_for(const Campaign& campaign, Use use);

// The ARL is followed this far.
inline constexpr int longest_run = 1'000'000'000;

}  // namespace klarm
