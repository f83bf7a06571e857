// One PTX instruction as a C++ statement. Registers are unsigned integers that hold bits.
#pragma once

#include <functional>
#include <string>

#include "host/support/text.hpp"

namespace klarm::emulator {

// The types and helpers that the statements use.
extern const char* const ptx_prelude;

// Pieces between separators that are outside braces and brackets, trimmed.
Names split(std::string_view text, char separator);

// `resolve` gives the expression for a register, or for the address of a variable.
std::string translate_instruction(std::string_view text,
                                  const std::function<std::string(const std::string&)>& resolve);

}  // namespace klarm::emulator
