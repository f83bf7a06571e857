// Small pieces of wording.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace klarm {

using Names = std::vector<std::string>;

std::string_view trimmed(std::string_view text);
// Only the ASCII letters change.
std::string in_lower_case(std::string text);
std::string replace_all(std::string text, std::string_view from, std::string_view to);

// Control characters as escapes, so that a user's text cannot steer a terminal or break a line.
std::string printable(std::string_view text);

// In double quotes, printable, and cut short if it is long.
std::string in_quotes(std::string_view text);

// For HTML and XML, also within an attribute.
std::string as_markup(std::string_view text);
// As one word of a shell's command line.
std::string as_shell_word(const std::string& text);

// "a, b and c"
std::string listed(const Names& names, std::string_view last_word = "and");

// "1,000,000"
std::string with_commas(std::uint64_t count);

// "1 row", "2 rows"
std::string counted(std::uint64_t count, std::string_view noun);

// The known name that `word` is a slip for, if there is one.
std::optional<std::string> nearest(std::string_view word, const Names& known);

// "Did you mean x?", or else "`introduction` a, b and c."
std::string suggest(std::string_view word, const Names& known, std::string_view introduction);

// The position of `name`, or -1.
int index_of(const Names& names, std::string_view name);

}  // namespace klarm
