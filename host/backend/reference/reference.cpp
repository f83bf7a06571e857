#include "host/backend/reference/reference.hpp"

#include "host/backend/cpu/instruction_set.hpp"
#include "host/backend/reference/trial.hpp"

namespace klarm {
namespace {

using reference::Trial;

class ReferenceSimulator : public Simulator {
 public:
  using Simulator::Simulator;

  void simulate(std::uint64_t first, Outcomes& out, Monitor& monitor) const override {
    out.faulty_steps = out.broken = Eigen::ArrayXi::Zero(out.runs());
    out.quiet_alarms.setZero(), out.faulty_alarms.setZero(), out.witness.setZero(),
        out.sums.setZero();
    out.watch_margin.setConstant(out.runs(), out.alarm.cols(), INFINITY);
    out.filter_margin.resize(out.runs(), std::ssize(cell().point().filters));
    for (int row = 0; row < out.runs(); ++row) simulate_run(first + row, out, row, monitor);
  }

 private:
  void simulate_run(std::uint64_t index, Outcomes& out, int row, Monitor& monitor) const {
    const RunSettings& run = cell().run();
    constexpr int report_steps = 4096;
    Trial trial(cell(), index);
    out.onset(row) = trial.world().onset();
    while (trial.k() < run.horizon) {
      trial.step();
      note_alarms(trial, out, row);
      if (trial.k() > run.burn_in) add_errors(trial, out, row);
      if (trial.k() % report_steps == 0) monitor.advance(0, report_steps);
      if (run.metrics.stops_early() && (trial.all_alarmed() || out.broken(row) != 0)) break;
    }
    for (int f = 0; f < out.filter_margin.cols(); ++f)
      out.filter_margin(row, f) = trial.estimator(f).least_margin();
    monitor.advance(1, trial.k() % report_steps);
  }

  void note_alarms(const Trial& trial, Outcomes& out, int row) const {
    const bool counts = cell().run().metrics.counts_alarms(),
               is_counted = counts && trial.k() > cell().run().burn_in;
    const bool is_faulty = trial.world().now().is_faulty;
    if (is_counted && is_faulty) ++out.faulty_steps(row);
    int watch = 0;
    for (int d = 0; d < out.witness.cols(); ++d) {
      const Detector& detector = cell().point().detectors[d];
      const Trial::Watcher& watcher = trial.watcher(d);
      const bool matters = trial.k() >= detector.start && (counts || watcher.was_waiting);
      if (matters) out.witness(row, d) = watcher.score;
      if (matters && !(watcher.statistic < INFINITY)) out.broken(row) = 1;
      for (std::size_t t = 0; t < detector.thresholds.size(); ++t, ++watch) {
        out.alarm(row, watch) = watcher.first_alarm[t];
        if (is_counted && watcher.is_alarming[t])
          ++(is_faulty ? out.faulty_alarms : out.quiet_alarms)(row, watch);
        double& margin = out.watch_margin(row, watch);
        if (matters)
          margin = std::min(margin, reference::margin(watcher.score, detector.thresholds[t]));
      }
    }
  }

  void add_errors(const Trial& trial, Outcomes& out, int row) const {
    const Metrics& metrics = cell().run().metrics;
    int column = 0;
    for (std::size_t f = 0; f < cell().point().filters.size(); ++f) {
      const reference::Estimator& filter = trial.estimator(f);
      const Vector& e = filter.error();
      if (metrics.rmse) out.sums(row, column++) += e.squaredNorm();
      for (const int i : metrics.rmse_states) out.sums(row, column++) += e(i) * e(i);
      if (metrics.nis) out.sums(row, column++) += filter.innovation().nis();
      if (!metrics.nees) continue;
      const Covariances& covariances = cell().plan->covariances[f];
      const bool is_invertible =
          trial.k() >= covariances.first_invertible() && trial.k() <= covariances.last_invertible();
      out.sums(row, column++) += is_invertible ? reference::quadratic(e, filter.covariance()) : 0;
    }
  }
};

}  // namespace

std::string ReferenceBackend::device() const { return processor_name(); }

std::unique_ptr<Simulator> ReferenceBackend::prepare(const Cell& cell) const {
  return std::make_unique<ReferenceSimulator>(cell);
}

}  // namespace klarm
