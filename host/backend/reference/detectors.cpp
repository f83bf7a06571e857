#include "host/backend/reference/detectors.hpp"

#include <boost/math/special_functions/gamma.hpp>
#include <deque>
#include <numeric>

namespace klarm::reference {
namespace {

class Window {
 public:
  explicit Window(const Detector& detector)
      : length_(static_cast<std::size_t>(detector.setting("window"))) {}

  double sum_with(double value) {
    values_.push_back(value);
    if (values_.size() > length_) values_.pop_front();
    return std::accumulate(values_.begin(), values_.end(), 0.0);
  }
  [[nodiscard]] std::size_t size() const { return values_.size(); }

 private:
  std::size_t length_;
  std::deque<double> values_;
};

double minus_log_tail(double statistic, std::size_t dof) {
  if (!std::isfinite(statistic) || statistic < 0) return statistic;
  const double a = static_cast<double>(dof) / 2, y = statistic / 2;
  if (const double tail = boost::math::gamma_q(a, y); tail > 1e-300) return -std::log(tail);
  // Beyond a double's range: the tail is y^(a-1) exp(-y) / Gamma(a) times 1 + (a-1)/y + ...
  double sum = 0, term = 1;
  for (int j = 1; std::abs(term) > 1e-17; ++j) sum += term, term *= (a - j) / y;
  return y - (a - 1) * std::log(y) + boost::math::lgamma(a) - std::log(sum);
}

Statistic chi2(const Detector& d) {
  return [&d, window = Window(d), is_tail = d.setting("tail") != 0](const Innovation& in) mutable {
    const double sum = window.sum_with(in.energy(d.hypothesis.channels));
    return is_tail ? minus_log_tail(sum, window.size() * d.hypothesis.channels.size()) : sum;
  };
}

Statistic llr(const Detector& d) {
  return [&d, window = Window(d)](const Innovation& in) mutable {
    return window.sum_with(in.log_ratio(d.hypothesis.mean, d.hypothesis.variance));
  };
}

Statistic cusum(const Detector& d) {
  const double start = d.setting("head_start");
  return [&d, g = start, twin = start,
          has_twin = d.setting("two_sided") != 0](const Innovation& in) mutable {
    g = std::max(g + in.log_ratio(d.hypothesis.mean, d.hypothesis.variance), 0.0);
    if (!has_twin) return g;
    twin = std::max(twin + in.log_ratio(-d.hypothesis.mean, d.hypothesis.variance), 0.0);
    return std::max(g, twin);
  };
}

}  // namespace

Statistic make_statistic(const Detector& detector) {
  const std::string& type = detector.type->name;
  if (type == "chi2") return chi2(detector);
  if (type == "llr") return llr(detector);
  if (type == "cusum") return cusum(detector);
  throw std::logic_error("the reference has no detector " + type);
}

}  // namespace klarm::reference
