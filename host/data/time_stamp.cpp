#include "host/data/time_stamp.hpp"

#include <chrono>

namespace klarm {
namespace {

class Cursor {
 public:
  explicit Cursor(std::string_view text) : rest_(text) {}

  bool skip(std::string_view any_of) {
    const bool is_there = !rest_.empty() && any_of.find(rest_[0]) != std::string_view::npos;
    rest_.remove_prefix(is_there ? 1 : 0);
    return is_there;
  }
  [[nodiscard]] bool has_digit() const {
    return !rest_.empty() && rest_[0] >= '0' && rest_[0] <= '9';
  }
  int number(int digits, int most) {
    int value = 0;
    for (; digits > 0 && has_digit(); --digits, rest_.remove_prefix(1))
      value = 10 * value + (rest_[0] - '0');
    is_sound_ &= digits == 0 && value <= most;
    return value;
  }
  [[nodiscard]] bool has_ended_well() const { return is_sound_ && rest_.empty(); }

 private:
  std::string_view rest_;
  bool is_sound_ = true;
};

}  // namespace

std::optional<long double> parse_iso_time(std::string_view text) {
  namespace chrono = std::chrono;
  Cursor in(text.ends_with(" UTC") ? text.substr(0, text.size() - 4) : text);
  long double seconds = 0;
  if (text.find(':') != 2) {
    const chrono::year year(in.number(4, 9999));
    const chrono::month month((in.skip("-/"), in.number(2, 12)));
    const chrono::year_month_day date(year, month, chrono::day((in.skip("-/"), in.number(2, 31))));
    if (!date.ok()) return std::nullopt;
    seconds = 86400.0L * chrono::sys_days(date).time_since_epoch().count();
    if (!in.skip("T ")) return in.has_ended_well() ? std::optional(seconds) : std::nullopt;
  }
  seconds += 3600 * in.number(2, 24);
  seconds += 60 * (in.skip(":"), in.number(2, 59));
  if (in.skip(":") || in.has_digit()) seconds += in.number(2, 60);
  if (long double unit = 1; in.skip(".,")) {
    while (in.has_digit()) seconds += (unit /= 10) * in.number(1, 9);
  }
  in.skip(" ");
  if (const int sign = in.skip("+") ? 1 : in.skip("-") ? -1 : 0; sign != 0) {
    seconds -= sign * 3600 * in.number(2, 23);
    if (in.skip(":") || in.has_digit()) seconds -= sign * 60 * in.number(2, 59);
  }
  in.skip("Z");
  return in.has_ended_well() ? std::optional(seconds) : std::nullopt;
}

}  // namespace klarm
