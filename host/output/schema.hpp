#pragma once

#include <string>

namespace klarm {

// A JSON Schema of campaigns, for editors. It knows the keys and their kinds, and leaves the values
// to the parser.
std::string campaign_schema();

}  // namespace klarm
