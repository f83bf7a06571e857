#pragma once

#include <optional>
#include <string_view>

namespace klarm {

// The seconds since 1970 of a time such as 2024-03-01T12:00:00.25+01:00. With no zone it is UTC,
// and with no date it counts from midnight.
std::optional<long double> parse_iso_time(std::string_view text);

}  // namespace klarm
