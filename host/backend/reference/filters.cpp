// The filters with one track.
#include "host/backend/reference/filters.hpp"

#include <map>

#include "host/backend/reference/custom.hpp"

namespace klarm::reference {
namespace {

using Rule = Estimator::Rule;
using Setting = Estimator::Setting;
namespace word = kernel::word;

// Returns the filter's model at this step.
const System& predict(const Filter& filter, const Sample& now, Estimate& s) {
  const System& own = filter.model.system.at(now.k);
  const Forcing forced = forcing(own, now);
  s.track.predict(own, forced);
  s.innovation = s.track.innovation(own, forced);
  s.nis = s.innovation.nis(), s.log_density = s.track.log_density + s.innovation.log_density();
  return own;
}

Rule kalman(const Setting& setting, Estimate& /*start*/) {
  return [&filter = setting.filter()](const Sample& now, Estimate& s) {
    s.innovation = s.track.step(filter.model.system.at(now.k), now);
    s.nis = s.track.nis, s.log_density = s.track.log_density;
  };
}

Rule exclude(const Setting& setting, Estimate& /*start*/) {
  return [&filter = setting.filter()](const Sample& now, Estimate& s) {
    const System& own = predict(filter, now, s);
    const bool has_begun = now.k >= filter.setting("onset");
    s.track.update(own, s.innovation.nu,
                   has_begun ? without(now.read, filter.hypothesis.channels) : now.read);
  };
}

Rule fault_tolerant(const Setting& setting, Estimate& /*start*/) {
  return [&filter = setting.filter()](const Sample& now, Estimate& s) {
    const System& own = predict(filter, now, s);
    const Vector &mean = filter.hypothesis.mean.at(now.k),
                 &variance = filter.hypothesis.variance.at(now.k);
    const double L = s.innovation.log_ratio(mean, variance), d = filter.thresholds[0];
    s.note_decision(L, d);
    s.log_odds = L + filter.derived.at("prior_odds");
    L >= d ? s.track.update(own, s.innovation.nu - mean, now.read, variance)
           : s.track.update(own, s.innovation.nu, now.read);
  };
}

bool fails(const Gate& gate, Estimate& s) {
  double value = gate.is_by_channel ? 0 : s.innovation.energy(gate.channels);
  for (const int j : gate.is_by_channel ? gate.channels : Channels{})
    value = std::max(value, s.innovation.energy({j}));
  s.note_decision(value, gate.limit);
  return value > gate.limit;
}

Rule gated(const Setting& setting, Estimate& start) {
  const Filter& filter = setting.filter();
  start.gate_counts.resize(filter.gates.size());
  return
      [&filter, burn_in = setting.cell.run().burn_in,
       in_a_row = std::vector<int>(filter.gates.size())](const Sample& now, Estimate& s) mutable {
        const System& own = predict(filter, now, s);
        Channels taken = now.read;
        for (std::size_t g = 0; g < filter.gates.size(); ++g) {
          const Gate& gate = filter.gates[g];
          if (within(now.read, gate.channels).empty()) continue;
          bool is_rejected = fails(gate, s);
          if (is_rejected && in_a_row[g] >= gate.timeout) {
            is_rejected = false, ++s.gate_counts[g][word::resets];
            s.track.set_covariance(filter.model.P0);
          }
          in_a_row[g] = is_rejected ? in_a_row[g] + 1 : 0;
          if (is_rejected) taken = without(taken, gate.channels);
          if (now.k <= burn_in) continue;
          ++s.gate_counts[g][word::readings], s.gate_counts[g][word::rejected] += int{is_rejected};
        }
        s.track.update(own, s.innovation.nu, taken);
      };
}

Rule mixture(const Setting& setting, Estimate& /*start*/) {
  return [&filter = setting.filter()](const Sample& now, Estimate& s) {
    const System& own = predict(filter, now, s);
    const Hypothesis& anomaly = filter.hypothesis;
    const Vector &nu = s.innovation.nu, &mean = anomaly.mean.at(now.k),
                 &variance = anomaly.variance.at(now.k);
    const double p = filter.setting("prior");
    const std::vector<double> weights = {std::log(1 - p),
                                         std::log(p) + s.innovation.log_ratio(mean, variance)};
    std::vector<Track> both = {s.track, s.track};
    both[0].update(own, nu, now.read);
    filter.says("merge", "butyrsky") ? both[1].update(own, nu, without(now.read, anomaly.channels))
                                     : both[1].update(own, nu - mean, now.read, variance);
    s.track = merged(weights, both);
    s.log_density += log_sum(weights), s.log_odds = weights[1] - weights[0];
  };
}

Rule jump(const Setting& setting, Estimate& /*start*/) {
  return [&filter = setting.filter()](const Sample& now, Estimate& s) {
    const System& own = predict(filter, now, s);
    const Matrix& V = filter.array("covariance", now.k);
    Track jumped = s.track;
    if (filter.says("kind", "redraw")) jumped.e = now.x;
    jumped.set_covariance(filter.says("kind", "redraw") ? V : Matrix(s.track.P() + V));
    const Innovation other = jumped.innovation(own, forcing(own, now));

    const double p = filter.setting("probability"),
                 ratio = other.log_density() - s.innovation.log_density();
    const double threshold = std::log((1 - p) / p);
    s.note_decision(ratio, threshold);
    s.log_odds = ratio - threshold,
    s.log_density += log_sum({std::log(1 - p), std::log(p) + ratio});
    if (ratio > threshold) s.track = jumped;
    s.track.update(own, ratio > threshold ? other.nu : s.innovation.nu, now.read);
  };
}

}  // namespace

Track Setting::start(const Model& model) const {
  return {(cell.point().truth.x0 - model.x0) + deviation,
          {filter().form_in_use().value_or(CovarianceForm::covariance), model.P0}};
}

Estimator::Estimator(const Cell& cell, int filter, const Vector& deviation)
    : estimate_{Setting{cell, filter, deviation}.start(cell.point().filters[filter].model)} {
  static const std::map<std::string, Rule (*)(const Setting&, Estimate&)> makers = {
      {"kalman", kalman},
      {"gated", gated},
      {"fault_tolerant", fault_tolerant},
      {"oracle", oracle_filter},
      {"exclude", exclude},
      {"mixture", mixture},
      {"bank", bank_filter},
      {"imm", imm_filter},
      {"gpb", gpb_filter},
      {"jump", jump},
      {"custom", custom_filter}};
  rule_ = makers.at(cell.point().filters[filter].type->name)({cell, filter, deviation}, estimate_);
}

}  // namespace klarm::reference
