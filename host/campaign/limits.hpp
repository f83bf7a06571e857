// How large a campaign may be. docs/campaigns.md lists the same figures.
#pragma once

#include <cstddef>

namespace klarm::limits {

inline constexpr std::size_t file_bytes = std::size_t{4} << 20;
inline constexpr int values = 250'000, nesting = 16, parameters = 1000;  // in a campaign's own text
inline constexpr std::size_t named_bytes = std::size_t{512}
                                           << 20;                 // of all the files that it names
inline constexpr std::size_t saved_bytes = std::size_t{2} << 30;  // of results or thresholds
inline constexpr int states = 256, channels = 64;
inline constexpr int matrix_side = 256;  // of any matrix, before its role is known
inline constexpr int points = 100'000;
inline constexpr double runs = 1e12;
inline constexpr int shards = 1'000'000;
inline constexpr int steps = 2'000'000'000;
// The horizon where a value depends on k or t, and the steps after which a campaign's cycles
// repeat.
inline constexpr int varying_steps = 100'000;
inline constexpr int varying_entries = 1 << 24;  // of a model over all those steps
inline constexpr int slot_words = 1'000'000;     // of a bank or of histories, in one run
inline constexpr int window = 100'000;
inline constexpr int tail_degrees = 10'000;  // a step costs a term for every two
inline constexpr int parts = 64;             // filters, detectors, faults or disturbances, each
inline constexpr int thresholds = 1000, targets = 32;
inline constexpr int stored_draws = 32'768;  // of one run, with method = "rare"
inline constexpr int model_changes = 6;      // in one scenario
inline constexpr int told_colours = 4;       // correlated faults in one scenario, with an oracle

}  // namespace klarm::limits
