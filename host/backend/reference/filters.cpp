#include "host/backend/reference/filters.hpp"

#include <numeric>

namespace klarm::reference {
namespace {

// (A - B) x. Where A and B agree x does not matter, even if it has overflowed.
Vector difference_times(const Matrix& A, const Matrix& B, const Vector& x) {
  Vector result = Vector::Zero(A.rows());
  for (Eigen::Index j = 0; j < A.cols(); ++j) {
    if (A.col(j) != B.col(j)) result += (A.col(j) - B.col(j)) * x(j);
  }
  return result;
}

class FaultTolerant : public Estimator {
 public:
  using Estimator::Estimator;

 private:
  void take_reading() override {
    const Hypothesis& anomaly = filter().hypothesis;
    const double L = innovation().log_ratio(anomaly.mean, anomaly.variance),
                 d = filter().thresholds[0];
    note_decision(L, d);
    if (L >= d) {
      update(innovation().nu - anomaly.mean, model().H,
             model().R + Matrix(anomaly.variance.asDiagonal()));
    } else {
      Estimator::take_reading();
    }
  }
};

class Gated : public Estimator {
 public:
  Gated(const Filter& filter, Vector error) : Estimator(filter, std::move(error)) {
    std::vector<int> all(model().channels());
    std::iota(all.begin(), all.end(), 0);
    if (filter.settings.contains("max_nis")) {
      gates_.push_back({all, filter.setting("max_nis")});
    } else {
      for (const int j : all) gates_.push_back({{j}, std::pow(filter.setting("sigmas"), 2)});
    }
  }

 private:
  struct Gate {
    std::vector<int> channels;
    double limit;
    int rejections = 0;  // in a row
  };

  void take_reading() override {
    std::vector<int> taken;
    for (Gate& gate : gates_) {
      const double energy = innovation().energy(gate.channels);
      note_decision(energy, gate.limit);
      if (energy > gate.limit) {
        if (gate.rejections < filter().setting("timeout", INFINITY)) {
          ++gate.rejections;
          continue;
        }
        restart_covariance();
      }
      gate.rejections = 0;
      taken.insert(taken.end(), gate.channels.begin(), gate.channels.end());
    }
    if (taken.empty()) return;
    update(innovation().nu(taken), model().H(taken, Eigen::seqN(0, model().states())),
           model().R(taken, taken));
  }

  std::vector<Gate> gates_;
};

}  // namespace

void Estimator::step(const Sample& now) {
  const System &truth = *now.system, &own = model();
  e_ = own.F * e_ + difference_times(truth.F, own.F, now.x_before) + (truth.drift - own.drift) +
       now.w;
  P_ = own.F * P_ * own.F.transpose() + own.Q;
  innovation_.nu = own.H * e_ + difference_times(truth.H, own.H, now.x) + now.v;
  innovation_.S = own.H * P_ * own.H.transpose() + own.R;
  take_reading();
}

void Estimator::take_reading() { update(innovation_.nu, model().H, model().R); }

// In Joseph's form, which stays accurate where P - K S K' cancels.
void Estimator::update(const Vector& nu, const Matrix& H, const Matrix& R) {
  if (e_.size() == 0) return;
  const Matrix K = solve(H * P_ * H.transpose() + R, H * P_).transpose();
  const Matrix A = identity(e_.size()) - K * H;
  e_ -= K * nu;
  P_ = symmetrised(A * P_ * A.transpose() + K * R * K.transpose());
}

std::unique_ptr<Estimator> make_estimator(const Filter& filter, const Vector& initial_error) {
  const std::string& type = filter.type->name;
  if (type == "kalman") return std::make_unique<Estimator>(filter, initial_error);
  if (type == "gated") return std::make_unique<Gated>(filter, initial_error);
  if (type == "fault_tolerant") return std::make_unique<FaultTolerant>(filter, initial_error);
  throw std::logic_error("the reference has no filter " + type);
}

}  // namespace klarm::reference
