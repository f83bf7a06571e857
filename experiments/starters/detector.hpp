// A detector of your own: a CUSUM that clips each innovation, so that one outlier cannot alarm.
//
//   [[detector]]
//   type = "custom"
//   source = "detector.hpp"
//   params = { shift = 1, clip = 2.5 }
//   calibrate = { arl = 500 }
struct Detector {
  Real sum;  // what a run remembers; it starts at 0

  // Returns the statistic.
  Real step(const Step& s) {
    const Real shift = s.params.shift, clip = s.params.clip;
    const Real y = max(-clip, min(clip, s.whitened[0]));
    sum = max(0, sum + (shift * y - shift * shift / 2));
    return sum;
  }
};
