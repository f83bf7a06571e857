// The driver of ordinary Monte Carlo simulation. It takes one pack of runs through a range of
// steps, on readings from the simulated true system. A pack is the runs in one SIMD vector, or one
// run on a GPU. The runs' state stays in registers between those steps.
#pragma once

#include "kernels/drivers/closed_loop.hpp"
#include "kernels/drivers/stealthy_readings.hpp"
#include "kernels/drivers/step_loop.hpp"
#include "kernels/metrics/outcome_score.hpp"
#include "kernels/metrics/track_loss.hpp"
#include "kernels/model/nonlinear_truth.hpp"

namespace klarm::kernel {

template <class Run, class TruthParams, class EventList, class Filters, class Detectors>
struct SimulationDriver;

template <class Run, class TruthParams, class EventList, class... Filter, class Detectors>
struct SimulationDriver<Run, TruthParams, EventList, TypeList<Filter...>, Detectors> {
  using Truth = TruthOf<TruthParams, EventList>;
  using Loop = StepLoop<Run, TypeList<Filter...>, Detectors>;
  using Feedback = typename Run::Feedback;  // ClosedLoop or OpenLoop
  template <class F>
  using AccuracyOf = Accuracy<typename F::Params>;

  // Everything that a run carries from one step to the next.
  struct State : Feedback::State {
    typename Truth::State truth;
    typename Loop::State loop;
    TaggedTuple<Tagged<Filter, typename AccuracyOf<Filter>::State>...> sums;
  };
  static constexpr int state_words = sizeof(State) / sizeof(Real);
  static constexpr int params_bytes = Run::params_bytes;

  // Takes one pack through the launch's steps. `constants` and `table` hold the same bytes as the
  // launch's own pointers, in the memory that this machine reads fastest.
  KLARM_INLINE static void advance(const Launch& launch, const char* constants, const char* table,
                                   int pack) {
    Context c = open_pack<Run>(launch, constants, pack, launch.first_step == 1);
    const Run& run = c.params<Run>();
    c.row = table;
    State s;
    if (launch.first_step == 1) {
      s.truth = typename Truth::State{};
      s.sums = decltype(s.sums){};
      Feedback::start(s);
      Loop::start(c, s.loop, Truth::start(c, s.truth));
    } else {
      c.memory.load_into(launch.state_word, s);
#ifndef __CUDACC__
      if (launch.adopts_runs != 0) Truth::Faults::start_faults(c, s.truth.events);
#endif
    }

    typename Truth::Draws draws;
    typename Feedback::Draws watermark;
    SimulatedReadings source{run, s, draws, watermark};
    Loop::advance(c, launch, table, s.loop, source);

    (write_records<Filter>(c, of<Filter>(s.loop.filters)), ...);
    c.memory.set(word::of<Record::faulty_steps>, s.truth.events.faulty_steps);
    c.memory.set(word::unfinished, select(Loop::is_unfinished(c, s.loop), to_int(1), to_int(0)));
    if (launch.last_step < run.horizon) c.memory.store(launch.state_word, s);
  }

 private:
  // The Source of the step loop (see step_loop.hpp). It simulates the readings, and sums each
  // filter's errors. An octet is a group of eight steps whose random draws are made together.
  struct SimulatedReadings {
    const Run& run;
    State& s;
    typename Truth::Draws& draws;
    typename Feedback::Draws& watermark;

    KLARM_INLINE void begin_octet(const Context& c, int last) {
      Feedback::draw(c, watermark, last);
      Truth::draw(c, draws, last);
    }

    KLARM_INLINE typename Truth::Sample read(const Context& c) {
      const auto control = Feedback::control(c, watermark, s.truth.x, s.loop.filters);
      const bool is_counted = Run::counts_alarms && c.k > run.burn_in;
      auto now = Truth::step(c, s.truth, draws, is_counted, control);
      Feedback::template record<Run>(c, s, now.x, control);
      apply_stealthy_faults(c, EventList{}, TypeList<Filter...>{}, s.truth, s.loop.filters, now);
      // A true system that is not finite is no fault of a filter, so the whole run has failed,
      // unless the controller's input was not finite first.
      if constexpr (Run::isolates_breakdowns && TruthParams::is_nonlinear) {
        auto z = now.signal;
        add(z, now.v);
        Mask has_failed = !(dot(now.x, now.x) + dot(z, z) <= largest);
        if constexpr (TruthParams::has_controller)
          has_failed = has_failed & (dot(control, control) <= largest);
        if (any(has_failed)) record_first_step(c, word::of<Record::non_finite>, has_failed, c.k);
      }
      return now;
    }

    template <class F, class Feed>
    KLARM_INLINE void update(const Context& c, typename F::State& filter,
                             const typename Truth::Sample& now, const Feed& feed) {
      F::step(c, filter, now,
              [&](const auto& in, const auto& outcome) KLARM_LAMBDA { feed(in, outcome, now); });
    }

    template <class F>
    KLARM_INLINE void record(const Context& c, const typename F::State& filter, Real nis) {
      const auto error = [&]() KLARM_LAMBDA {
        if constexpr (requires { F::error(c, filter); }) {
          return F::error(c, filter);
        } else {
          return F::error(filter);
        }
      };
      if constexpr (Run::has_series) record_series<Run, F>(c, filter, nis);
      if constexpr (Run::limits_state) {
        AccuracyOf<F>::check_alert_limit(c, Feedback::deviation(c, s.truth.x));
      } else {
        AccuracyOf<F>::check_alert_limit(c, error());
      }
      if constexpr (Run::samples_outcome) {
        if (c.params<typename F::Params>().is_sampled != 0)
          OutcomeScore<Run>::follow_error(c, Feedback::deviation(c, s.truth.x), error(), nis);
      }
      if constexpr (Run::isolates_breakdowns)
        TrackLoss<typename F::Params>::step(c, error(), nis, c.k > run.burn_in);
      if (c.k == run.horizon) AccuracyOf<F>::record_final_errors(c, error());
      if (c.k > run.burn_in) {
        AccuracyOf<F>::step(c, of<F>(s.sums), error(), nis,
                            [&](auto...) KLARM_LAMBDA { return F::nees(c, filter); });
      }
    }

    template <class DetectorStates>
    KLARM_INLINE void end_step([[maybe_unused]] const Context& c, DetectorStates& /*detectors*/) {
      if constexpr (Run::samples_outcome) OutcomeScore<Run>::end_step(c);
    }

    KLARM_INLINE void end_octet(const Context& c, int last) {
      if (last % flush_steps == 0 || last == run.horizon) {
        (AccuracyOf<Filter>::flush(c, of<Filter>(s.sums)), ...);
        if constexpr (!Run::has_series) Feedback::flush(c, s);
      }
      if constexpr (Run::isolates_breakdowns) {
        if (last != run.horizon) return;
        (TrackLoss<typename Filter::Params>::check_sums(c, last), ...);
        if constexpr (!Run::has_series) Feedback::check_sums(c, last);
      }
    }
  };
};

}  // namespace klarm::kernel
