// A filter of your own: a Kalman filter whose memory fades.
//
//   [[filter]]
//   type = "custom"
//   source = "filter.hpp"
//   params = { fading = 1.05 }
struct Filter {
  // e.x and e.P are those of the step before. Detectors read e.nu and e.S.
  void step(const Step& s, Estimate& e) {
    e.x = s.F * e.x + s.drift;
    e.P = s.params.fading * (s.F * e.P * transpose(s.F)) + s.Q;
    e.nu = s.z - s.H * e.x;
    e.S = s.H * e.P * transpose(s.H) + s.R;
    const Matrix<n, m> K = e.P * transpose(s.H) * inverse(e.S);
    e.x += K * e.nu;
    e.P -= K * e.S * transpose(K);
  }
};
