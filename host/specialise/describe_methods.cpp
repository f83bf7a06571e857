// The parts for kernels/filters/ and kernels/detectors/.
#include <numeric>

#include "host/plan/innovation_form.hpp"
#include "host/specialise/describe.hpp"

namespace klarm {
namespace {

using Form = Field::Form;
using Kind = Field::Kind;
using Reads = MethodType::Reads;

Vector indicator(const std::vector<int>& chosen, int size) {
  Vector result = Vector::Zero(size);
  for (const int i : chosen) result(i) = 1;
  return result;
}

void describe_settings(const Method& method, Fields& p) {
  for (const Key& key : method.type->keys) {
    const double value = method.setting(key.name);
    if (!key.fallback) p.constant("has_" + key.name, method.settings.contains(key.name));
    switch (key.kind) {
      case Key::Kind::number: p.scalar(key.name, value); break;
      case Key::Kind::steps: p.whole(key.name, static_cast<int>(value)); break;
      case Key::Kind::flag: p.constant(key.name, static_cast<int>(value)); break;
    }
  }
  const Hypothesis& hypothesis = method.hypothesis;
  if (method.type->reads == Reads::energy) {
    p.shape("Channels", indicator(hypothesis.channels, static_cast<int>(hypothesis.mean.size())));
  } else if (method.type->reads == Reads::log_ratio) {
    p.matrix("mean", hypothesis.mean);
    p.matrix("variance", hypothesis.variance);
  }
}

template <class Function>
std::vector<Matrix> by_step(const Covariances& covariances, Function value) {
  std::vector<Matrix> values;
  values.reserve(covariances.steps().size());
  for (const CovarianceStep& step : covariances.steps()) values.emplace_back(value(step));
  return values;
}

void describe_own_covariance(const Filter& filter, Path path, Part& part) {
  const Model& model = filter.model;
  const System& system = model.system;
  const int n = system.states(), m = system.channels();
  const Matrix tied = connections(model);
  Fields& p = part.params;
  p.shape("SShape", tied.bottomRightCorner(m, m), Form::symmetric);
  p.matrix("R", system.R, Form::symmetric);
  if (path == Path::staged) {
    part.covariance = "StagedCovariance",
    part.headers.emplace_back("kernels/staged/covariance.hpp");
    const auto column_major = [](const Matrix& A) {
      return std::vector<double>(A.data(), A.data() + A.size());
    };
    p.list("P0", column_major(model.P0));
    p.list("HP0", column_major(system.H * model.P0));
    p.matrix("S0", system.H * model.P0 * system.H.transpose() + system.R, Form::symmetric);
    return;
  }
  part.covariance = "OwnCovariance", part.headers.emplace_back("kernels/filters/covariance.hpp");
  p.constant("correlated_channels", !system.R.isDiagonal(0));
  p.shape("PShape", tied.topLeftCorner(n, n), Form::symmetric);
  p.shape("FPShape", tied.topLeftCorner(n, n));
  p.shape("HPShape", tied.bottomLeftCorner(m, n));
  p.matrix("Q", system.Q, Form::symmetric);
  p.matrix("P0", model.P0, Form::symmetric);
}

void describe_shared_gains(const Covariances& covariances, const Metrics& metrics, Path path,
                           Part& part) {
  Fields& step = part.step;
  step.add("S_whitener", Kind::matrix,
           by_step(covariances, [](const CovarianceStep& s) { return whitener(s.S).value(); }));
  if (path == Path::staged) {
    part.kernel = "StagedGains", part.headers = {"kernels/staged/gains.hpp"};
    return;
  }
  part.kernel = "SharedGains", part.headers = {"kernels/filters/shared_gains.hpp"};
  step.add("K", Kind::matrix, by_step(covariances, [](const CovarianceStep& s) { return s.K; }));
  if (metrics.nees) step.add("P_whitener", Kind::matrix, by_step(covariances, error_whitener));
}

// The differences between the truth, in each regime, and what a filter believes.
std::vector<Matrix> gaps(const Cell& cell, const Filter& filter, Matrix System::*matrix) {
  std::vector<Matrix> result;
  for (const System& truth : cell.scenario().regimes) {
    result.emplace_back(truth.*matrix - filter.model.system.*matrix);
  }
  result.resize(cell.structure->regimes, Matrix(result.back()));
  return result;
}

// For kernels/filters/error.hpp.
void describe_error(const Cell& cell, const Filter& filter, Fields& p) {
  const System& system = filter.model.system;
  p.matrix("F", system.F, Form::zeros_and_ones);
  p.matrix("H", system.H, Form::zeros_and_ones);
  std::vector<Matrix> drift_gaps;
  for (const System& truth : cell.scenario().regimes)
    drift_gaps.emplace_back(truth.drift - system.drift);
  drift_gaps.resize(cell.structure->regimes, Matrix(drift_gaps.back()));
  p.matrix("x0_gap", cell.point().truth.x0 - filter.model.x0);
  p.add("F_gap", Kind::by_regime, gaps(cell, filter, &System::F));
  p.add("H_gap", Kind::by_regime, gaps(cell, filter, &System::H));
  p.add("drift_gap", Kind::by_regime, std::move(drift_gaps));
}

void describe_tabulated_form(const Detector& detector, const Covariances& covariances,
                             Fields& step) {
  if (detector.type->reads == Reads::energy) {
    const std::vector<int>& channels = detector.hypothesis.channels;
    if (std::ssize(channels) == detector.hypothesis.mean.size()) return;  // the filter's NIS serves
    step.add("whitener", Kind::matrix, by_step(covariances, [&](const CovarianceStep& s) {
               return energy_form(s.S, channels).quadratic;
             }));
  } else if (detector.type->reads == Reads::log_ratio) {
    std::vector<Matrix> quadratic, linear, constant;
    for (const CovarianceStep& s : covariances.steps()) {
      const InnovationForm form = log_ratio_form(s.S, detector.hypothesis);
      quadratic.push_back(form.quadratic);
      linear.emplace_back(form.linear);
      constant.emplace_back(Matrix::Constant(1, 1, form.constant));
    }
    step.add("quadratic", Kind::matrix, std::move(quadratic));
    step.add("linear", Kind::matrix, std::move(linear));
    step.add("constant", Kind::scalar, std::move(constant));
  }
}

}  // namespace

Matrix connections(const Model& model) {
  const System& s = model.system;
  const int n = s.states(), m = s.channels();
  Matrix tied = identity(n + m);
  tied.topLeftCorner(n, n) += s.F.cwiseAbs() + s.Q.cwiseAbs() + model.P0.cwiseAbs();
  tied.bottomLeftCorner(m, n) += s.H.cwiseAbs();
  tied.bottomRightCorner(m, m) += s.R.cwiseAbs();
  tied = (tied + tied.transpose()).cwiseSign().eval();
  for (int reach = 1; reach < n + m; reach *= 2) tied = (tied * tied).cwiseSign().eval();
  return tied;
}

Part describe_filter(const Cell& cell, int index, Path path) {
  const Point& point = cell.point();
  const Filter& filter = point.filters[index];
  const Metrics& metrics = point.run.metrics;
  const Covariances& covariances = cell.plan->covariances[index];
  Part part{
      Part::Role::filter, filter.type->kernel, {"kernels/filters/" + filter.type->name + ".hpp"}};
  Fields& p = part.params;
  p.constant("index", index);
  p.constant("n", point.n());
  p.constant("m", point.m());
  if (path == Path::whole) describe_error(cell, filter, p);

  p.constant("sums_error", metrics.rmse);
  p.constant("sums_nis", metrics.nis);
  p.constant("sums_nees", metrics.nees);
  p.shape("ChosenStates", indicator(metrics.rmse_states, point.n()));
  p.whole("nees_first", covariances.first_invertible());
  p.whole("nees_last", covariances.last_invertible());

  describe_settings(filter, p);
  if (!filter.thresholds.empty()) p.scalar("threshold", filter.thresholds.front());
  if (cell.structure->shares_gains[index]) {
    describe_shared_gains(covariances, metrics, path, part);
  } else {
    describe_own_covariance(filter, path, part);
  }
  return part;
}

Part describe_detector(const Cell& cell, int index) {
  const Detector& detector = cell.point().detectors[index];
  Part part{Part::Role::detector,
            detector.type->kernel,
            {"kernels/detectors/" + detector.type->name + ".hpp"}};
  Fields& p = part.params;
  p.constant("filter", detector.filter);
  p.constant("windowed", detector.setting("window") > 1);
  p.constant("persistent", detector.persistence > 1);
  p.whole("start", detector.start);
  p.whole("persistence", detector.persistence);
  p.list("thresholds", detector.thresholds);
  describe_settings(detector, p);
  if (cell.structure->shares_gains[detector.filter]) {
    describe_tabulated_form(detector, cell.plan->covariances[detector.filter], part.step);
  }
  return part;
}

}  // namespace klarm
