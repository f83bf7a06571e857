// The Kalman filter of a campaign whose faults and disturbances (its events) add the same values in
// every run (host/plan/event_response.hpp).
//
// The filter is linear, so its innovation nu and its error e are each the sum of two parts. One is
// what the noise causes with no event, and the other is the response to the events with no noise.
// The kernel simulates only the first part, and reads the second from a table that the host has
// computed. The first part is the same for every size, channel and onset of a fault. On a CPU, the
// first cell that reaches a step therefore keeps that part for the other cells, which then do not
// step the filter at all. A cell is a scenario at one combination of the parameters.
#pragma once

#include "kernels/filters/shared_gains.hpp"

namespace klarm::kernel {

// Adds the response to the events at step c.k to `sum`. In the table, each step has the m entries
// of nu and then the n entries of e, and `First` is the index of the entry for the start of `sum`.
template <class Params, int First, int Size>
KLARM_INLINE void add_event_response(const Context& c, Vector<Size>& sum) {
  const Params& p = c.params<Params>();
  const Scalar* response = c.items(p.response) + First;
  const long long age = static_cast<long long>(c.k) - p.first_event_step;
  if (age < 0) return;
  for_range<Size>([&](int i)
                      KLARM_LAMBDA { sum.v[i] += response[age * (Params::m + Params::n) + i]; });
}

// kalman.hpp describes the interface that every filter has. The State of this one holds only the
// noise's part of the error, so `error` needs the Context too.
template <class ParamsType>
struct Superposed : SharedGains<ParamsType> {
  using Params = ParamsType;
  using State = typename SharedGains<Params>::State;
  static constexpr int n = Params::n, m = Params::m;

  template <class Sample, class OnInnovation>
  KLARM_INLINE static void step(const Context& c, State& s, const Sample& sample,
                                const OnInnovation& on_innovation) {
    const auto& gains = c.tabulated<Params>();
    Vector<m> nu = step_noise_part(c, s, sample);
    add_event_response<Params, 0>(c, nu);
    const auto whitened_nu = times(gains.S_whitener, nu);
    pass_on_innovation<Params>(gains, nu, dot(whitened_nu, whitened_nu), sample, on_innovation);
  }

  KLARM_INLINE static Vector<n> error(const Context& c, const State& s) {
    Vector<n> e = s.e;
    add_event_response<Params, m>(c, e);
    return e;
  }

  KLARM_INLINE static Real nees(const Context& c, const State& s) {
    return SharedGains<Params>::nees(c, {error(c, s)});
  }

 private:
  // Takes the noise's part of the error to step c.k, and returns the noise's part of the
  // innovation.
  template <class Sample>
  KLARM_INLINE static Vector<m> step_noise_part(const Context& c, State& s, const Sample& sample) {
#ifdef __CUDACC__
    return step_with_gains<Params>(c, c.tabulated<Params>(), 0, s.e, sample).nu;
#else
    const KeptInnovations kept = c.bits.launch.kept_noise.innovations;
    const bool has_room = U64(c.k) - kept.first_step < U64(kept.steps);
    const U64 index = U64(pack_in_launch(c.bits)) * kept.steps - kept.first_step + c.k;
    const auto place = [&]() KLARM_LAMBDA {
      return static_cast<Real*>(kept.values) + index * (m + n);
    };
    if (has_room && kept.is_computed[index] != 0) {
      s.e = segment<0, n>(Slice<n>{place() + m});
      return segment<0, m>(Slice<m>{place()});
    }
    const Vector<m> nu = step_with_gains<Params>(c, c.tabulated<Params>(), 0, s.e, sample).nu;
    if (has_room) {
      for_range<m>([&](int j) KLARM_LAMBDA { place()[j] = nu.v[j]; });
      for_range<n>([&](int i) KLARM_LAMBDA { place()[m + i] = s.e.v[i]; });
      kept.is_computed[index] = 1;
    }
    return nu;
#endif
  }
};

}  // namespace klarm::kernel
