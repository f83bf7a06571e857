#pragma once

#include <optional>
#include <string>
#include <vector>

namespace klarm {

// 128 bits in hexadecimal.
std::string digest(const std::vector<std::string_view>& parts);

// With their digest at the end.
std::string sealed(const std::string& bytes);
// Without it again. Nothing if they no longer match it.
std::optional<std::string> unsealed(std::string bytes);

}  // namespace klarm
