// P itself, updated with one reading at a time:  g = P h,  a = h' g + rho,  P <- P - g g' / a.
#pragma once

#include "kernels/forms/covariance.hpp"

namespace klarm::kernel {

template <class Params>
struct SequentialForm : CovarianceForm<Params> {
  using Base = CovarianceForm<Params>;

  template <class Model>
  KLARM_INLINE static Fit update(const Model& t, int mode, typename Base::Spread& P,
                                 Vector<Base::n>& e, const typename Base::Seen& /*HP*/,
                                 const Correction<typename Params::SShape>& correction) {
    return update_by_rows<Base>(t, mode, P, e, correction);
  }
};

}  // namespace klarm::kernel
