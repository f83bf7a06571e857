#include "host/campaign/registry.hpp"

namespace klarm {
namespace {

using Reads = MethodType::Reads;

Key number(std::string name, Range range, std::optional<double> fallback = std::nullopt) {
  return {std::move(name), Key::Kind::number, fallback, range};
}
Key steps(std::string name) { return {std::move(name), Key::Kind::steps, std::nullopt, {}}; }
Key flag(std::string name) { return {std::move(name), Key::Kind::flag, 0, {}}; }
Key window() { return {"window", Key::Kind::steps, 1, {}, limits::window}; }

}  // namespace

const std::vector<MethodType>& filter_types() {
  static const std::vector<MethodType> types = {
      {.name = "kalman", .kernel = "Kalman", .is_linear = true},
      {.name = "gated",
       .kernel = "Gated",
       .keys = {number("max_nis", range::positive), number("sigmas", range::positive),
                steps("timeout")},
       .exactly_one_of = {"max_nis", "sigmas"}},
      {.name = "fault_tolerant",
       .kernel = "FaultTolerant",
       .reads = Reads::log_ratio,
       .takes_prior = true},
  };
  return types;
}

const std::vector<MethodType>& detector_types() {
  static const std::vector<MethodType> types = {
      {.name = "chi2",
       .kernel = "Chi2",
       .reads = Reads::energy,
       .keys = {window(), flag("tail")},
       .is_one_step = true},
      {.name = "llr",
       .kernel = "Llr",
       .reads = Reads::log_ratio,
       .keys = {window()},
       .takes_prior = true,
       .is_one_step = true},
      {.name = "cusum",
       .kernel = "Cusum",
       .reads = Reads::log_ratio,
       .keys = {number("head_start", range::not_negative, 0), flag("two_sided")}},
  };
  return types;
}

}  // namespace klarm
