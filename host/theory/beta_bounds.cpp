#include "host/theory/beta_bounds.hpp"

#include <algorithm>
#include <boost/math/special_functions/gamma.hpp>

#include "host/plan/innovation_form.hpp"
#include "host/theory/innovation_law.hpp"

namespace klarm {
namespace {

constexpr int most_stretches = 2'000;
constexpr double alike = 1e-5;

// Faulty steps at which the laws, and the filter's S, are the same.
struct Plateau {
  Gaussian nominal, faulty, believed;
  double steps;
};

struct Stretches {
  std::vector<Plateau> all;
  double before_start = 0;  // faulty steps at which the detector may not alarm
};

const char* obstacle(const Cell& cell, const Detector& detector) {
  if (detector.type->name == "gate") return "this statistic's law is not worked out";
  if (!detector.has(trait::is_one_step) || detector.setting("window") > 1 ||
      detector.persistence > 1) {
    return "the detector remembers earlier steps, so a one-step bound does not hold";
  }
  const Point& point = cell.point();
  const bool has_state = point.n() > 0;
  const bool is_linear = point.filters[detector.filter].has(trait::is_linear);
  // With no state only a timeout could change S, and it has no P to change.
  if (has_state && !is_linear)
    return "the filter's gain depends on the data, so its innovation is not Gaussian";
  if (!cell.plan->covariances[detector.filter].is_complete()) return "the filter does not settle";
  const std::vector<Event>& events = cell.scenario().events;
  if (cell.structure->varies || cell.structure->has_gaps || point.model.system.first().continuous ||
      detector.hypothesis.span().length() > 1 ||
      point.filters[detector.filter].has(trait::is_told | trait::has_channels) ||
      !point.filters[detector.filter].modes.empty() ||
      !std::ranges::all_of(events, [](const Event& e) {
        return e.has(trait::has_hypothesis | trait::changes_model);
      }))
    return "it is not worked out for this kind of model or fault";
  if (std::ranges::none_of(events, [](const Event& event) { return event.activity.is_random(); }))
    return nullptr;
  // Independent samples under one constant fault have the same law whenever it is active.
  const Event& only = events.front();
  const bool is_constant = events.size() == 1 && only.is_constant();
  if (!has_state && is_constant && detector.start == 1) return nullptr;
  return "a fault or disturbance comes at random, so the innovation is not Gaussian";
}

std::optional<Stretches> find_stretches(const Cell& cell, const Detector& detector) {
  const RunSettings& run = cell.run();
  InnovationLaw nominal(cell, detector.filter, false), faulty(cell, detector.filter, true);
  const double most_steps =
      std::min(5e4, 1e8 / std::pow(cell.point().n() + 1, 3) + 20);  // a few seconds
  Stretches found;
  for (int k = 1, taken = 0; k <= run.horizon; ++taken) {
    if (taken >= most_steps || found.all.size() > most_stretches) return std::nullopt;
    const Matrix& S = cell.plan->covariances[detector.filter].at(k).S;
    Plateau now{nominal.step(k), faulty.step(k), {Vector::Zero(S.rows()), S}, 0};
    int end = nominal.is_steady() && faulty.is_steady()
                  ? std::min(faulty.next_change(), run.horizon + 1)
                  : k + 1;
    for (const int edge : {run.burn_in + 1, detector.start})
      end = k < edge ? std::min(end, edge) : end;
    now.steps = end - k;
    if (faulty.is_faulty() && k > run.burn_in) {
      Plateau* last = found.all.empty() ? nullptr : &found.all.back();
      if (k < detector.start) {
        found.before_start += now.steps;
      } else if (last != nullptr && are_alike(last->nominal, now.nominal, alike) &&
                 are_alike(last->faulty, now.faulty, alike) &&
                 are_alike(last->believed, now.believed, alike)) {
        last->steps += now.steps;
      } else {
        found.all.push_back(std::move(now));
      }
    }
    k = end;
  }
  return found;
}

// The law of what the detector reads, when nu has the law `nu`.
QuadraticForm statistic_law(const Detector& detector, const Matrix& S, const Gaussian& nu) {
  const CovarianceStep step{S, {}, {}, {}, Vector::Ones(S.rows())};
  const InnovationForm form = detector.has(trait::reads_energy)
                                  ? energy_form(step, detector.hypothesis.channels)
                                  : log_ratio_form(step, detector.hypothesis, 1);
  const Matrix root = covariance_root(nu.covariance), A = form.quadratic * root;
  const Vector offset = form.quadratic * nu.mean;
  const Spectrum s = symmetric_spectrum(A.transpose() * A);
  return {s.values,
          s.vectors.transpose() * (2 * A.transpose() * offset + root.transpose() * form.linear),
          offset.squaredNorm() + form.linear.dot(nu.mean) + form.constant};
}

// What the detector reads when its statistic equals `threshold`.
double level(const Detector& detector, double threshold) {
  if (detector.setting("tail") == 0 || threshold <= 0) return threshold;
  const double dof = static_cast<double>(detector.hypothesis.channels.size());
  return 2 * boost::math::gamma_q_inv(dof / 2, std::exp(-std::min(threshold, 700.0)));
}

BetaBounds mean_over_steps(const Cell& cell, const Detector& detector) {
  const std::optional<Stretches> stretches = find_stretches(cell, detector);
  if (!stretches) return {{}, "the innovation's law keeps changing for too many steps"};

  double steps = stretches->before_start;
  std::vector<BetaBound> bounds(detector.thresholds.size(), {steps, steps});
  for (const Plateau& stretch : stretches->all) {
    const auto contrast = Contrast::between(stretch.nominal, stretch.faulty);
    if (!contrast) return {{}, "the innovation's true covariance is singular or overflows"};
    const QuadraticForm statistic =
        statistic_law(detector, stretch.believed.covariance, stretch.nominal);
    for (std::size_t t = 0; t < bounds.size(); ++t) {
      // Rounding alpha up keeps the bound valid where it underflows.
      const double alpha =
          std::max(statistic.at_least(level(detector, detector.thresholds[t])), 1e-300);
      bounds[t].kullback += stretch.steps * contrast->kullback_bound(alpha);
      bounds[t].neyman_pearson += stretch.steps * contrast->neyman_pearson_bound(alpha);
    }
    steps += stretch.steps;
  }
  if (steps == 0) return {{}, "no faulty step is counted"};
  for (BetaBound& bound : bounds) bound.kullback /= steps, bound.neyman_pearson /= steps;
  return {bounds, {}};
}

}  // namespace

BetaBounds beta_bounds(const Cell& cell, const Detector& detector) {
  if (const char* why = obstacle(cell, detector)) return {{}, why};
  try {
    return mean_over_steps(cell, detector);
  } catch (const std::domain_error&) {
    return {{}, "the threshold lies at the very end of the statistic's range"};
  }
}

}  // namespace klarm
