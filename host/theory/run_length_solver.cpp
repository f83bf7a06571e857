// This file computes the distribution of a detector's run length, for a statistic that moves by
//
//   x[k] = max(floor, g(x[k-1]) + an independent increment)
//
// and alarms when it reaches a ceiling. It steps forward the distribution of x among the survivors,
// which are the runs with no alarm yet. The range of x is cut into intervals (panels), each with
// its own Gauss-Legendre nodes. The "edge" of an increment that is a shifted chi-square is its
// lowest possible value. run_length_solver.hpp describes each function and member.
#include "host/theory/run_length_solver.hpp"

#include <boost/math/quadrature/gauss.hpp>
#include <numbers>

#include "host/math/distributions.hpp"
#include "host/plan/innovation_form.hpp"
#include "host/theory/scope.hpp"

namespace klarm {
namespace {

constexpr int order = 8;        // the nodes in a panel
constexpr int fine_order = 20;  // the nodes of the integral over a panel near the edge
constexpr int first_node = 2;  // the grid points before the nodes: the starting value and the floor
constexpr int max_panels = 80;
// In Shiryaev's rules, g(x) = ln(exp(x) + p) + a constant, where p is the prior probability of an
// onset at one step, or 1 if there is no prior. An x this far below ln p changes g(x) by only 1e-7.
constexpr double min_relevant_offset = -16;

template <int Size>
using Points = Eigen::Array<double, Size, 1>;

// The Gauss-Legendre quadrature rule on [0, 1], with Lagrange interpolation on its nodes.
template <int Order>
struct Rule {
  using Values = Points<Order>;
  Values nodes, weights;
  Values scales = Values::Ones();  // the factors that normalise the Lagrange polynomials

  Rule() {
    using Gauss = boost::math::quadrature::gauss<double, Order>;
    for (int i = 0; i < Order; ++i) {
      nodes(i) = (1 + (i % 2 == 0 ? 1 : -1) * Gauss::abscissa().at(i / 2)) / 2;
      weights(i) = Gauss::weights().at(i / 2) / 2;
    }
    scales = lagrange_basis(nodes).matrix().diagonal().cwiseInverse();
  }

  // Returns a column for each node, with the values of its Lagrange polynomial at the points x.
  // That polynomial is 1 at its node and 0 at the others.
  template <int Size>
  [[nodiscard]] Eigen::Array<double, Size, Order> lagrange_basis(const Points<Size>& x) const {
    Eigen::Array<double, Size, Order> products = scales.transpose().template replicate<Size, 1>();
    Points<Size> before = Points<Size>::Ones();
    Points<Size> after = before;
    for (int i = 0, j = Order - 1; i < Order; ++i, --j) {
      products.col(i) *= before;
      before *= x - nodes(i);
      products.col(j) *= after;
      after *= x - nodes(j);
    }
    return products;
  }
};

const Rule<order>& panel_rule() {
  static const Rule<order> rule;
  return rule;
}

// Returns the increment of an EWMA, which is its weight times the whitened innovation. With several
// channels that innovation must be standard normal.
std::optional<Increment> ewma_increment(const Detector& detector,
                                        const StationarySegment& segment) {
  const std::vector<int>& channels = detector.hypothesis.channels;
  const Matrix W =
      rows_of(energy_form({segment.S, {}, {}, {}, segment.read}, channels).quadratic, channels);
  const Vector mean = W * segment.innovation.mean;
  const Matrix V = sandwich(W, segment.innovation.covariance);
  const double w = detector.setting("weight");
  if (channels.size() == 1) return Increment{w * mean(0), w * std::sqrt(V(0))};
  if (!mean.isZero(1e-9) || !V.isIdentity(1e-9)) return std::nullopt;
  return Increment{.deviation = w, .freedom = static_cast<double>(channels.size())};
}

// Returns the density of a scalar increment at the points x. The two commonest forms, the normal
// and the chi-square with one degree of freedom, take all the points together.
template <int Size>
Points<Size> densities(const Increment& increment, const Points<Size>& x) {
  constexpr double normal_factor = std::numbers::inv_sqrtpi / std::numbers::sqrt2;
  // This is exp(-z^2 / 2), or 0 where it would be subnormal and so slow to compute with.
  const auto bell = [](const Points<Size>& z) -> Points<Size> {
    const Points<Size> exponent = z.square() * -0.5;
    const Points<Size> values = exponent.max(-690).exp();
    return (exponent > -690).select(values, 0);
  };
  if (increment.scale == 0)
    return bell((x - increment.mean) * (1 / increment.deviation)) *
           (normal_factor / increment.deviation);
  const Points<Size> squares = (x - increment.edge) * (1 / increment.scale);
  if (increment.freedom != 1) {
    return squares.unaryExpr([&](double square) {
      return chi2_density(increment.freedom, increment.noncentrality, square) / increment.scale;
    });
  }
  const Points<Size> root = squares.sqrt();
  const double centre = std::sqrt(increment.noncentrality);
  const Points<Size> near = bell(root - centre);
  const Points<Size> values = (near + (centre > 0 ? bell(root + centre) : near)) / root *
                              (normal_factor / 2 / increment.scale);
  return (squares > 0).select(values, 0);
}

}  // namespace

std::optional<Increment> Increment::of(const Detector& detector, const StationarySegment& segment,
                                       bool is_opposite) {
  if (statistic_of(detector) == Statistic::ewma) return ewma_increment(detector, segment);
  // `law` is the distribution of the detector's increment: a constant plus, for each j, a term
  // square(j) u^2 + linear(j) u in its own standard normal u. With `is_opposite`, the increment is
  // that of the hypothesis with the opposite mean.
  QuadraticForm law = statistic_distribution(detector, segment, is_opposite);
  law.constant -= detector.setting("drift");
  Increment increment{law.mean(), law.deviation()};
  const double scale = law.square.maxCoeff();
  const double negligible = 1e-8 * increment.deviation;
  if (!(increment.deviation > 0)) return std::nullopt;
  if (scale <= negligible) return increment;
  // The quadratic form is a scaled chi-square only if all of its terms have the same square(j).
  // Each term then adds one degree of freedom.
  for (Eigen::Index j = 0; j < law.square.size(); ++j) {
    if (std::abs(law.square(j)) + std::abs(law.linear(j)) <= negligible) continue;
    if (scale - law.square(j) > negligible) return std::nullopt;
    increment.freedom += 1;
    increment.noncentrality += std::pow(law.linear(j) / (2 * scale), 2);
  }
  increment.scale = scale;
  increment.edge = law.constant - scale * increment.noncentrality;
  return increment.noncentrality < 1e3 ? std::optional(increment) : std::nullopt;
}

double Increment::below(double x) const {
  return scale > 0 ? chi2_below(freedom, noncentrality, (x - edge) / scale)
                   : normal_below((x - mean) / deviation);
}

double Increment::above(double x) const {
  return scale > 0 ? chi2_above(freedom, noncentrality, (x - edge) / scale)
                   : normal_below((mean - x) / deviation);
}

// Adapts the grid to an increment, and returns whether the grid changed. The grid keeps a margin,
// so that a distribution that drifts does not need a new grid at every step.
bool RunLengthSolver::Grid::widen_for(const Increment& increment) {
  const Grid before = *this;
  const double low =
      std::max(min_relevant_offset,
               increment.scale > 0 ? increment.edge : increment.mean - 6 * increment.deviation);
  if (increment.deviation < 0.75 * deviation) deviation = increment.deviation;
  if (low < lowest) lowest = low - (std::isfinite(lowest) ? 2 * increment.deviation : 0);
  if (increment.scale > 0 && !edge) edge = increment.edge;
  return *this != before;
}

// Returns the numbers that define the detector's recursion, so that two detectors can be compared.
std::vector<double> RunLengthSolver::parameters_of(const Detector& detector) {
  const Matrix prior =
      detector.arrays.contains("log_prior") ? detector.array("log_prior") : Matrix::Zero(1, 2);
  return {detector.setting("head_start"),
          detector.setting("weight"),
          double(statistic_of(detector) == Statistic::shiryaev),
          double(detector.hypothesis.channels.size()),
          prior(0),
          prior(1)};
}

std::optional<RunLengthSolver> RunLengthSolver::create(const Detector& detector, double level,
                                                       const Grid& grid) {
  RunLengthSolver solver;
  solver.ceiling_ = level;
  double start = detector.setting("head_start");
  double width = 3 * grid.deviation;
  const Statistic statistic = statistic_of(detector);
  if (statistic == Statistic::ewma) {
    const double w = detector.setting("weight");
    solver.slope_ = 1 - w;
    solver.ceiling_ = std::sqrt(level * w / (2 - w));
    solver.alarms_at_floor_ = detector.hypothesis.channels.size() == 1;
    solver.floor_ = solver.alarms_at_floor_ ? -solver.ceiling_ : 0;
  } else if (statistic == Statistic::shiryaev) {
    const bool has_prior = detector.arrays.contains("log_prior");
    solver.log_prior_ = has_prior ? detector.array("log_prior")(0) : 0;
    solver.offset_ = has_prior ? -detector.array("log_prior")(1) : 0;
    solver.floor_ =
        std::min(*solver.log_prior_ + std::max(min_relevant_offset, grid.lowest), level - width);
    start = *solver.log_prior_ - 100;
    width = std::min(width, 2.0);
  } else if (grid.edge && *grid.edge < 0) {
    // The probability of an alarm has kinks at multiples of the increment's edge, so panels must
    // end there.
    width = -*grid.edge / std::ceil(-*grid.edge / width);
  }
  width /= grid.fineness;
  const double panels = std::ceil((solver.ceiling_ - solver.floor_) / width);
  if (!(panels >= 1 && panels <= max_panels)) return std::nullopt;
  const auto count = static_cast<int>(panels);
  for (int i = 0; i < count; ++i) solver.edges_.push_back(solver.floor_ + i * width);
  solver.edges_.push_back(solver.ceiling_);

  const int size = first_node + order * count;
  solver.points_ = solver.weights_ = solver.alarms_ = solver.survivors_ = Vector::Zero(size);
  solver.points_(0) = start;
  solver.points_(1) = solver.floor_;
  solver.survivors_(0) = 1;
  for (int i = 0; i < count; ++i) {
    const double length = solver.edges_[i + 1] - solver.edges_[i];
    solver.points_.segment(first_node + order * i, order) =
        solver.edges_[i] + length * panel_rule().nodes;
    solver.weights_.segment(first_node + order * i, order) = length * panel_rule().weights;
  }
  return solver;
}

// Returns g(x).
double RunLengthSolver::carry_over(double x) const {
  if (!log_prior_) return slope_ * x;
  return std::max(x, *log_prior_) + std::log1p(std::exp(-std::abs(x - *log_prior_))) + offset_;
}

// Fills in the probabilities of an alarm and of each transition from the grid point `from`. Near
// the edge of a chi-square, the density is far from a polynomial. There each node's Lagrange
// polynomial is integrated against the density, in the square root of the distance from the edge.
void RunLengthSolver::fill(Eigen::Index from, const Increment& increment) {
  static const Rule<fine_order> fine;
  const double centre = carry_over(points_(from));
  const double edge = centre + increment.edge;
  const double below_floor = increment.below(floor_ - centre);
  alarms_(from) = increment.above(ceiling_ - centre) + (alarms_at_floor_ ? below_floor : 0);
  transition_(1, from) = alarms_at_floor_ ? 0 : below_floor;
  // If g(x) = x, a transition depends only on the distance moved. All panels but the last have the
  // same width, so their transitions can be copied from the previous panel's.
  const Eigen::Index last = points_.size() - order;
  const bool can_copy = slope_ == 1 && !log_prior_ && from >= first_node + order && from < last;
  for (int panel = 0; panel + 1 < std::ssize(edges_); ++panel) {
    const double low = edges_[panel];
    const double high = edges_[panel + 1];
    const int first = first_node + order * panel;
    auto block = transition_.col(from).segment<order>(first);
    if (can_copy && panel > 0 && first < last) {
      block = transition_.col(from - order).segment<order>(first - order);
    } else if (increment.scale == 0 || low - edge > high - low) {
      block = weights_.segment<order>(first).array() *
              densities<order>(increment, points_.segment<order>(first).array() - centre);
    } else if (high > edge) {
      const double near = std::sqrt(std::max(low - edge, 0.0));
      const double length = std::sqrt(high - edge) - near;
      const Points<fine_order> t = near + length * fine.nodes;
      const Points<fine_order> masses =
          2 * length * t * fine.weights *
          densities<fine_order>(increment, increment.edge + t.square());
      block = panel_rule()
                  .lagrange_basis<fine_order>((t.square() + (edge - low)) * (1 / (high - low)))
                  .matrix()
                  .transpose()
                  .lazyProduct(masses.matrix());
    }
  }
}

// Does the work of fill() for an EWMA of several channels, where x is the length of the vector of
// moving averages. The squared length at the next step is a scaled noncentral chi-square (Rigdon
// 1995).
void RunLengthSolver::fill_radially(Eigen::Index from, const Increment& increment) {
  const double w = increment.deviation;
  const double noncentrality = std::pow(carry_over(points_(from)) / w, 2);
  alarms_(from) = chi2_above(increment.freedom, noncentrality, std::pow(ceiling_ / w, 2));
  for (Eigen::Index to = first_node; to < points_.size(); ++to) {
    const double radius = points_(to) / w;
    transition_(to, from) = weights_(to) * 2 * radius / w *
                            chi2_density(increment.freedom, noncentrality, radius * radius);
  }
}

void RunLengthSolver::set_increment(const Increment& increment) {
  transition_.setZero(points_.size(), points_.size());
  for (Eigen::Index from = 0; from < points_.size(); ++from)
    increment.is_radial() ? fill_radially(from, increment) : fill(from, increment);
}

// The factors are rough costs of one value of a noncentral chi-square density, a central one and a
// normal one.
double RunLengthSolver::increment_work(const Increment& increment) const {
  return step_work() * (increment.noncentrality > 0 || increment.is_radial() ? 1000
                        : increment.scale > 0                                ? 200
                                                                             : 30);
}

AlarmProbability RunLengthSolver::step() {
  const double alarm = alarms_.dot(survivors_);
  Vector next = transition_ * survivors_;
  const double no_alarm = next.sum();
  if (!(no_alarm > 1e-280)) {
    is_settled_ = true;
    return {1, 0};
  }
  next /= no_alarm;
  is_settled_ = std::abs(alarms_.dot(next) - alarm) <= 1e-9 * alarm &&
                (next - survivors_).lpNorm<1>() <= 1e-9;
  survivors_ = std::move(next);
  return {alarm, no_alarm};
}

}  // namespace klarm
