#include "tests/support/random_campaign.hpp"

#include <fmt/format.h>

#include <random>

#include "host/support/linalg.hpp"
#include "host/support/text.hpp"

namespace klarm::test {
namespace {

class Dice {
 public:
  Dice(int seed, double share_of_zeros) : random_(seed), share_of_zeros_(share_of_zeros) {}

  int up_to(int most) { return 1 + static_cast<int>(random_() % most); }
  std::string one_of(const Names& choices) { return choices[random_() % choices.size()] + "\n"; }

  Matrix matrix(int rows, int cols) {
    Matrix A(rows, cols);
    for (double& entry : A.reshaped())
      entry = uniform() < share_of_zeros_ ? 0 : uniform() < 0.2 ? 1 : 2 * uniform() - 1;
    return A;
  }

  Matrix covariance(int size, int rank) {
    const Matrix root = matrix(size, rank);
    return root * root.transpose();
  }

 private:
  double uniform() { return static_cast<double>(random_()) / 0x1p32; }

  std::mt19937 random_;
  double share_of_zeros_;
};

std::string assignment(const char* key, const Matrix& A) {
  std::string text;
  for (const auto row : A.rowwise()) {
    for (const double entry : row) text += fmt::format("{} ", entry);
    text += ';';
  }
  return fmt::format("{} = '[{}]'\n", key, text);
}

}  // namespace

std::string random_campaign(int seed, int states, int channels) {
  Dice dice(seed, states > 0 ? 0 : 0.55);
  const int n = states > 0 ? states : dice.up_to(5), m = channels > 0 ? channels : dice.up_to(4);
  std::string text = "[model]\nx0 = 1\nP0 = 1\n";
  text += assignment("F", 0.5 * identity(n) + dice.matrix(n, n) / (2 * n));
  text += assignment("Q", dice.covariance(n, dice.up_to(n)) + (seed % 2) * 0.1 * identity(n));
  text += assignment("H", dice.matrix(m, n));
  text += assignment("R", dice.covariance(m, 1) + identity(m));
  const auto channel = [&] {
    return dice.one_of({"", fmt::format("channels = [{}]", dice.up_to(m))});
  };
  const auto hypothesis = [&] {
    const std::string where = channel();
    return where + dice.one_of({"shift = 2", "excess = 5", "mean = -1\nvariance = 2"});
  };
  for (const char* section : {"disturbance", "fault", "fault"}) {
    text += fmt::format("[[{}]]\nname = 'n{}'\n", section, text.size());
    if (dice.up_to(3) == 1) {
      text += "type = 'model'\n" +
              dice.one_of({"F = { times = 0.8 }", "H = { times = 1.5 }", "Q = 2", "R = 3"});
    } else {
      text += "type = 'anomaly'\n" + hypothesis();
    }
    text += dice.one_of(
        {"", "onset = 9", "onset = { geometric = 0.1 }", "onset = { uniform = [2, 30] }"});
    text += dice.one_of({"", "duration = 6"});
    text += dice.one_of({"", "probability = 0.3", "probability = 0.5\nonce = true",
                         "markov = { enter = 0.2, leave = 0.4 }"});
  }
  text += "[[filter]]\nname = 'a'\ntype = 'kalman'\n" +
          dice.one_of({"", "F = { times = 1.1 }", "R = 2"});
  text += "[[filter]]\nname = 'b'\n" +
          dice.one_of({"type = 'gated'\nsigmas = 2", "type = 'gated'\nmax_nis = 4\ntimeout = 2",
                       "type = 'fault_tolerant'\nprior = 0.2\n" + hypothesis()});
  for (int i = 0; i < 3; ++i) {
    text += fmt::format("[[detector]]\nname = 'd{}'\nthreshold = [2, 6]\n", i) +
            dice.one_of({"filter = 'a'", "filter = 'b'"});
    text += dice.one_of({"", "persistence = 2", "start = 7"});
    const std::string chi2 = "type = 'chi2'\ntail = true\nwindow = 3\n" + channel(),
                      sought = hypothesis();
    text += dice.one_of({chi2, "type = 'llr'\n" + sought, "type = 'cusum'\n" + sought});
  }
  return text + "[run]\nruns = 37\nhorizon = 35\n" +
         dice.one_of({"", "burn_in = 9", states > 0 ? "" : "until_alarm = true"});
}

}  // namespace klarm::test
