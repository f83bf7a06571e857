// Adds independent N(mean + slope age, variance) to some channels (Demin and Mikhailyuk 1994).
#pragma once

#include "kernels/context.hpp"
#include "kernels/matrix.hpp"

namespace klarm::kernel {

template <class ParamsType>
struct Anomaly {
  using Params = ParamsType;

  template <class Active, class Effects>
  KLARM_INLINE static void act(const Context& c, Active active, Int age, Effects& effects) {
    const Params& p = c.params<Params>();
    const auto add_where_active = [&](auto& to, const auto& from, Real factor) KLARM_LAMBDA {
      for_terms<Entries<ShapeOf<decltype(from)>>>([&](int j, int, int slot) KLARM_LAMBDA {
        to.v[j] = select(active, to.v[j] + factor * from.at(slot), to.v[j]);
      });
    };
    add_where_active(effects.mean, p.mean, real(1));
    add_where_active(effects.mean, c.tabulated<Params>().varying_mean, real(1));
    add_where_active(effects.mean, p.slope, to_real(Word(age)));
    add_where_active(effects.variance, p.variance, real(1));
  }
};

}  // namespace klarm::kernel
