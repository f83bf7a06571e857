// What can be cut into shards, and joining them again.
#pragma once

#include "host/campaign/campaign.hpp"
#include "host/store/folder.hpp"

namespace klarm {

// "shard 2/7"
std::string describe(Shard shard);

// Refuses a campaign whose course depends on how its runs come out.
void require_divisible(const Campaign& campaign, bool has_folder);

// As changes_between, but the number of runs counts too.
std::string differences_of_shards(const Checkpoint& one, const Checkpoint& other);

// Throws InputError, which names all that are missing, repeated, foreign or unfinished.
Checkpoint join_shards(const std::vector<std::filesystem::path>& folders, const Warn& warn);

}  // namespace klarm
