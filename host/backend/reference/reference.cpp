#include "host/backend/reference/reference.hpp"

#include "host/backend/cpu/instruction_set.hpp"
#include "host/backend/reference/climb.hpp"
#include "host/backend/reference/trial.hpp"
#include "host/plan/series_layout.hpp"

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
    out.exceeded.setZero();
    out.filter_margin.setConstant(out.runs(), out.exceeded.cols(), INFINITY);
    out.detector_margin.resize(out.runs(), out.witness.cols());
    for (int row = 0; row < out.runs(); ++row) simulate_run(first + row, out, row, monitor);
  }

  void populate(std::uint64_t first, int count, Monitor& /*monitor*/,
                const std::function<void(const Population&)>& work) const override {
    for (int offset = 0; offset < count; offset += group_runs) {
      const int runs = std::min(group_runs, count - offset);
      work({offset, runs, reference::Climb(cell(), first + offset, runs)});
    }
  }

 private:
  void note_series(const Trial& trial, Outcomes& out, int row) const {
    const Point& point = cell().point();
    const SeriesLayout layout(point);
    if (trial.k() % layout.stride != 0) return;
    int column = (trial.k() / layout.stride - 1) * layout.width;
    const auto note = [&](double value) { out.series(row, column++) = value; };
    for (std::size_t f = 0; f < point.filters.size(); ++f) {
      const reference::Estimator& filter = trial.estimator(f);
      const Vector& e = filter->track.e;
      for (const int set : layout.squares)
        note(set < 0 ? e.squaredNorm() : square_error(trial, f, set));
      note(filter->nis);
      note(point.run.metrics.nees ? reference::quadratic(e, filter->track.P()) : 0);
      for (const int set : layout.blocks) {
        const std::vector<int>& states = point.sets[set].states;
        note(reference::quadratic(rows_of(e, states), part_of(filter->track.P(), states, states)));
      }
      for (int mode = 0; layout.keeps_modes && mode < filter->chances.size(); ++mode)
        note(filter->chances(mode));
    }
    for (std::size_t d = 0; d < point.detectors.size(); ++d)
      note(trial.k() >= point.detectors[d].start ? trial.watcher(d).score : kernel::silent);
  }

  void simulate_run(std::uint64_t index, Outcomes& out, int row, Monitor& monitor) const {
    const RunSettings& run = cell().run();
    constexpr int report_steps = 4096;
    Trial trial(cell(), index);
    out.onset(row) = trial.world().onset();
    while (trial.k() < run.horizon) {
      trial.step();
      note_alarms(trial, out, row);
      if (run.job == Job::series) note_series(trial, out, row);
      if (run.metrics.hazard) note_limit(trial, run.alert.value(), out, row);
      if (trial.k() > run.burn_in) add_errors(trial, out, row);
      if (trial.k() % report_steps == 0) monitor.advance(0, report_steps);
      if (run.metrics.stops_early() && (trial.is_over() || out.broken(row) != 0)) break;
    }
    int column = 0;
    for (int f = 0; f < out.filter_margin.cols(); ++f) {
      out.filter_margin(row, f) =
          std::min(out.filter_margin(row, f), trial.estimator(f)->least_margin);
      for (const auto& counts : trial.estimator(f)->gate_counts) {
        for (std::size_t i = 0; i < counts.size() && run.metrics.counts_gates(); ++i)
          out.gate_counts(row, column++) = counts.at(i);
      }
    }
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
      if (matters && !(watcher.score < INFINITY)) out.broken(row) = 1;
      out.accept(row, d) = watcher.accept, out.detector_margin(row, d) = watcher.least_margin;
      for (std::size_t t = 0; t < detector.levels.size(); ++t, ++watch) {
        out.alarm(row, watch) = watcher.first_alarm[t];
        if (out.names_modes()) out.named(row, watch) = watcher.named[t];
        if (is_counted && watcher.is_alarming[t])
          ++(is_faulty ? out.faulty_alarms : out.quiet_alarms)(row, watch);
        double& margin = out.watch_margin(row, watch);
        if (matters)
          margin = std::min(margin, reference::margin(watcher.score, detector.levels[t]));
      }
    }
  }

  [[nodiscard]] double square_error(const Trial& trial, std::size_t filter, int set) const {
    return rows_of(trial.estimator(filter)->track.e, cell().point().sets[set].states).squaredNorm();
  }

  void note_limit(const Trial& trial, const Alert& alert, Outcomes& out, int row) const {
    for (int f = 0; f < out.exceeded.cols(); ++f) {
      if (out.exceeded(row, f) != 0) continue;
      const double share = std::sqrt(square_error(trial, f, alert.set)) / alert.limit;
      if (!(share <= 1)) out.exceeded(row, f) = trial.k();
      out.filter_margin(row, f) = std::min(out.filter_margin(row, f), reference::margin(share, 1));
    }
  }

  void add_errors(const Trial& trial, Outcomes& out, int row) const {
    const Metrics& metrics = cell().run().metrics;
    int column = 0;
    for (std::size_t f = 0; f < cell().point().filters.size(); ++f) {
      const reference::Track& track = trial.estimator(f)->track;
      if (metrics.rmse) out.sums(row, column++) += track.e.squaredNorm();
      for (const int set : metrics.rmse_sets)
        out.sums(row, column++) += square_error(trial, f, set);
      if (metrics.nis) out.sums(row, column++) += trial.estimator(f)->nis;
      if (!metrics.nees) continue;
      const Stretch invertible = cell().plan->invertible[f];
      const bool counts = trial.k() >= invertible.first && trial.k() <= invertible.last;
      out.sums(row, column++) += counts ? reference::quadratic(track.e, track.P()) : 0;
    }
  }
};

}  // namespace

std::string ReferenceBackend::device() const { return processor_name(); }

std::unique_ptr<Simulator> ReferenceBackend::prepare(const Cell& cell) const {
  return std::make_unique<ReferenceSimulator>(cell);
}

}  // namespace klarm
