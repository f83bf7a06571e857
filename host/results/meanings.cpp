#include "host/results/meanings.hpp"

#include <algorithm>

namespace klarm {

const Meaning& meaning_of(const std::string& metric) {
  using enum Meaning::Scale;
  static constexpr Meaning meanings[] = {
      {"false_alarm", "the chance of an alarm in a run before any fault", probability},
      {"alpha", "the share of fault-free steps that alarm", probability},
      {"arl", "the mean number of steps to a false alarm", steps},
      {"run_length_q05", "the step by which 5% of the runs have had a false alarm", steps},
      {"run_length_q50", "the median number of steps to a false alarm", steps},
      {"run_length_q95", "the step by which 95% of the runs have had a false alarm", steps},
      {"detectable", "the size of fault that is missed with the chance asked for", size},
      {"miss", "the chance of no alarm by the deadline, given none before the onset", probability,
       true},
      {"delay", "the faulty steps seen up to the alarm", steps, true},
      {"delay_capped",
       "the delay, with a run that never alarms counted to one step past the horizon", steps, true},
      {"delay_q50", "the median delay", steps},
      {"delay_q95", "the delay that 95% of the alarms keep within", steps},
      {"beta", "the share of faulty steps that do not alarm", probability, true},
      {"hazard", "the chance of an error past the limit with no alarm in time", probability, true},
      {"accept", "the chance that the test ends with \"no fault\"", probability},
      {"stop", "the mean step of the test's decision", steps},
      {"identified", "the chance of an alarm that names this mode", probability},
      {"alarming", "the chance that the detector alarms at this step", probability},
      {"detected", "the chance of a first alarm from the onset to this step", probability},
      {"rmse", "the root mean square of the estimate's error", size},
      {"nis", "nu' S^-1 nu, which is the number of channels for a consistent filter", size},
      {"nees", "e' P^-1 e, which is the number of states for a consistent filter", size},
      {"mode", "the filter's mean probability of this mode", probability},
      {"rejected", "the share of readings that a gate rejects", probability},
      {"resets", "the mean number of timeouts in a run", size},
  };
  static constexpr Meaning unknown{"", "", size};
  const auto* found =
      std::ranges::find(meanings, metric.substr(0, metric.find('.')), &Meaning::metric);
  return found == std::end(meanings) ? unknown : *found;
}

}  // namespace klarm
