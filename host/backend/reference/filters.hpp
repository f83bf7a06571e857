// The reference's filters. Each keeps its error e = x - xh rather than its estimate, so that a
// state that grows without bound costs no accuracy.
#pragma once

#include <memory>

#include "host/backend/reference/innovation.hpp"
#include "host/backend/reference/world.hpp"

namespace klarm::reference {

// The Kalman filter. The others change how it takes a reading.
class Estimator {
 public:
  Estimator(const Filter& filter, Vector error)
      : filter_(filter), e_(std::move(error)), P_(filter.model.P0) {}
  virtual ~Estimator() = default;

  void step(const Sample& now);

  [[nodiscard]] const Vector& error() const { return e_; }
  [[nodiscard]] const Matrix& covariance() const { return P_; }
  [[nodiscard]] const Innovation& innovation() const { return innovation_; }
  // The nearest that any of its decisions has come to going the other way.
  [[nodiscard]] double least_margin() const { return least_margin_; }

 protected:
  virtual void take_reading();

  // The Kalman update for the residual `nu` of a reading through H with noise R.
  void update(const Vector& nu, const Matrix& H, const Matrix& R);
  void note_decision(double value, double threshold) {
    least_margin_ = std::min(least_margin_, margin(value, threshold));
  }
  void restart_covariance() { P_ = filter_.model.P0; }

  [[nodiscard]] const Filter& filter() const { return filter_; }
  [[nodiscard]] const System& model() const { return filter_.model.system; }

 private:
  const Filter& filter_;
  Vector e_;
  Matrix P_;
  Innovation innovation_;
  double least_margin_ = INFINITY;
};

std::unique_ptr<Estimator> make_estimator(const Filter& filter, const Vector& initial_error);

}  // namespace klarm::reference
