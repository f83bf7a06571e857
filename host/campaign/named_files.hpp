// The files that a campaign names. They are read once, with it, and become part of it.
#pragma once

#include "host/campaign/node.hpp"

namespace klarm {

// Paths are relative to `folder`. Throws InputError.
void read_named_files(Node& campaign, const std::filesystem::path& folder);

}  // namespace klarm
