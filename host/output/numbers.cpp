#include "host/output/numbers.hpp"

#include <fmt/format.h>

#include <cmath>

namespace klarm {
namespace {

int magnitude(double value) { return static_cast<int>(std::floor(std::log10(std::abs(value)))); }

// The place of the second digit of `error`, once it is rounded there.
int last_place(double error) { return magnitude(error * 1.005) - 1; }

std::string to_place(double value, int place) {
  const double unit = std::pow(10.0, place);
  return fmt::format("{:.{}f}", place > 0 ? std::round(value / unit) * unit : value,
                     std::max(0, -place));
}

// A limit is rounded outwards, so that what is printed still holds.
double rounded_down(double value, int place) {
  return std::floor(value / std::pow(10.0, place)) * std::pow(10.0, place);
}

std::string symmetric(double value, double error) {
  const int place = last_place(error), size = magnitude(std::max(std::abs(value), error));
  if (size >= -4 && size < 7)
    return fmt::format("{} ± {}", to_place(value, place), to_place(error, place));
  const double unit = std::pow(10.0, size);
  return fmt::format("({} ± {})e{}", to_place(value / unit, place - size),
                     to_place(error / unit, place - size), size);
}

}  // namespace

std::string significant(double value, int digits) {
  std::string text = fmt::format("{:.{}g}", value, digits);
  if (std::abs(value) >= 1 && std::abs(value) < 1e7 && text.find('e') != std::string::npos) {
    return to_place(value, magnitude(value) + 1 - digits);
  }
  return replace_all(replace_all(replace_all(text, "e+0", "e"), "e+", "e"), "e-0", "e-");
}

std::string with_interval(const Estimate& e, bool is_probability) {
  if (!e.high) {
    const int place = e.value > e.low ? last_place(e.value - e.low) : 0;
    return "> " + to_place(rounded_down(e.low, place), place);
  }
  const double above = *e.high - e.value, below = e.value - e.low;
  if (above + below <= 1e-12 * std::abs(e.value)) return significant(e.value, 6);
  if (is_probability && e.value == 0)
    return "< " + significant(-rounded_down(-above, last_place(above)), 2);
  if (is_probability && e.value == 1)
    return "> " + to_place(rounded_down(e.low, last_place(below)), last_place(below));
  if (std::abs(above - below) <= 0.05 * (above + below))
    return symmetric(e.value, (above + below) / 2);
  const int digits = std::max(2, magnitude(*e.high) - last_place(above + below) + 1);
  return fmt::format("{} [{}, {}]", significant(e.value, digits), significant(e.low, digits),
                     significant(*e.high, digits));
}

std::string duration(double seconds) {
  if (seconds < 9.95) return significant(seconds, 2) + " s";
  const auto whole = std::llround(std::min(seconds, 1e15));
  if (whole < 60) return fmt::format("{} s", whole);
  if (whole < 3600) return fmt::format("{} min {} s", whole / 60, whole % 60);
  return fmt::format("{} h {} min", whole / 3600, whole / 60 % 60);
}

}  // namespace klarm
