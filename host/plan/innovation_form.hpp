// The quantities that detectors read from an innovation nu with covariance S, as coefficients.
#pragma once

#include "host/campaign/point.hpp"

namespace klarm {

// |quadratic nu|^2 + linear' nu + constant
struct InnovationForm {
  Matrix quadratic;
  Vector linear;
  double constant = 0;
};

// nu' S^-1 nu over those of `channels` that are read. `quadratic` is their whitener, with rows of 0
// for the others.
InnovationForm energy_form(const CovarianceStep& step, const std::vector<int>& channels);

// ln N(nu; mean, S + diag(variance)) - ln N(nu; 0, S) at step k. `quadratic` has a row for each of
// the hypothesis's channels.
InnovationForm log_ratio_form(const CovarianceStep& step, const Hypothesis& hypothesis, int k);

}  // namespace klarm
