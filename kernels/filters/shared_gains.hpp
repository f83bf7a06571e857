// This file holds the Kalman filter for the case in which all runs have the same covariance. The
// host has computed the gain K and the whitening matrices of P and of the innovation's covariance S
// for every step, in double precision. A run keeps only its estimation error e, so a step costs
// O(n^2):
//
//   e <- (predicted e) - K nu,    NIS = |S_whitener nu|^2,    NEES = |P_whitener e|^2.
#pragma once

#include "kernels/filters/error.hpp"
#include "kernels/filters/innovation.hpp"

namespace klarm::kernel {

// The innovation of one step, its normalised square nu' S^-1 nu, and the log density of the
// readings.
template <int M>
struct GainStep {
  Vector<M> nu;
  Real nis, log_density;
};

// Predicts and updates the error e with tabulated gains. `gains.log_det` is ln det S, and includes
// the term of the continuous-time sensor if there is one.
template <class Params, class Gains, class Sample>
KLARM_INLINE GainStep<Params::m> step_with_gains(const Context& c, const Gains& gains, int mode,
                                                 Vector<Params::n>& e, const Sample& sample) {
  const auto& model = c.tabulated<typename Params::Model>();
  Real other_terms = real(gains.log_det);
  if constexpr (Params::has_continuous) {
    const auto nu = continuous_innovation(model, e, sample);
    add_product<-1>(e, gains.continuous_K, nu);
    const auto y = times(gains.continuous_whitener, nu);
    other_terms += dot(y, y);
  }
  e = predicted_error(model, mode, e, sample);
  const auto nu = innovation_of(model, mode, e, sample);
  add_product<-1>(e, gains.K, nu);
  const auto y = times(gains.S_whitener, nu);
  const Real nis = dot(y, y);
  return {nu, nis, Scalar(-0.5) * (other_terms + nis)};
}

// Hands an innovation and its NIS to the detectors, for a model with no continuous-time sensor.
template <class Params, class Gains, class Sample, class OnInnovation>
KLARM_INLINE void pass_on_innovation(const Gains& gains, const Vector<Params::m>& nu, Real nis,
                                     const Sample& sample, const OnInnovation& on_innovation) {
  UpdateResult<Params> outcome{nis, Scalar(-0.5) * (real(gains.log_det) + nis), {}, {}, {}};
  if constexpr (Params::keeps_gains) outcome.K = as<Dense<Params::n, Params::m>>(gains.K);
  on_innovation(SharedInnovation<Params>{nu, nis, sample.read}, outcome);
}

// The filter with shared gains. kalman.hpp describes the interface that every filter has.
template <class ParamsType>
struct SharedGains {
  using Params = ParamsType;
  static constexpr int n = Params::n;

  struct State {
    Vector<n> e;
  };

  KLARM_INLINE static State start(const Context& c, const Vector<n>& deviation) {
    return {initial_error(c.params<Params>(), deviation)};
  }

  template <class Sample, class OnInnovation>
  KLARM_INLINE static void step(const Context& c, State& s, const Sample& sample,
                                const OnInnovation& on_innovation) {
    const auto& gains = c.tabulated<Params>();
    const auto result = step_with_gains<Params>(c, gains, 0, s.e, sample);
    UpdateResult<Params> outcome{result.nis, result.log_density, {}, {}, {}};
    if constexpr (Params::keeps_gains) {
      outcome.K = as<Dense<n, Params::m>>(gains.K);
      if constexpr (Params::has_continuous)
        outcome.continuous_K = as<Dense<n, n>>(gains.continuous_K);
    }
    on_innovation(SharedInnovation<Params>{result.nu, result.nis, sample.read}, outcome);
  }

  KLARM_INLINE static Vector<n> error(const State& s) { return s.e; }

  KLARM_INLINE static Real nees(const Context& c, const State& s) {
    const auto y = times(c.tabulated<Params>().P_whitener, s.e);
    return dot(y, y);
  }
};

}  // namespace klarm::kernel
