// Campaigns whose progress is kept in a folder: run, calibrate and merge.
#pragma once

#include "host/engine/engine.hpp"
#include "host/support/sheet.hpp"

namespace klarm {

struct Saving {
  std::optional<std::filesystem::path> out = {}, thresholds = {};
  bool overwrites = false;
  std::optional<Shard> shard = {};
  std::atomic<bool>* save_now = nullptr;  // once set, it is cleared and all is saved
  std::optional<double> seconds = {};     // between saves
};

// From "I/N", with I from 1.
Shard parse_shard(const std::string& text);

// As `run`, taking up what the folder holds.
Results run(const Campaign& campaign, const Options& options, const Saving& saving);

// Writes the thresholds to the file `out`, if there is one.
Sheet calibrate(const Campaign& campaign, const Options& options, const Saving& saving);

// The folder `out` is then as if it had done all the runs itself.
Results merge(const std::vector<std::filesystem::path>& shards, const Options& options,
              const Saving& saving);

}  // namespace klarm
