// The binary interface between the host and a compiled kernel: the addresses of the random draws,
// the layout of a run's records, and the arguments of a launch. This is the only header of kernels/
// that the host includes.
#pragma once

namespace klarm::kernel {

using U32 = unsigned int;
using U64 = unsigned long long;

// The step number that stands for something that never happens.
inline constexpr int never = 0x7FFFFFFF;

// A finite value below every statistic and every log weight. It stands for ln 0, and for the
// statistic of a step with no reading.
inline constexpr double log_zero = -0x1p100;
// Log odds are limited to this size, so that they do not depend on how often `log_zero` was added.
inline constexpr double max_log_odds = 0x1p64;

inline constexpr int max_modes = 16;

// A floating-point sum above this size counts as non-finite, because the squares of such sums would
// overflow.
inline constexpr double max_sum = 1e150;

// Every random draw has an address, which is a counter of the Philox generator with the campaign's
// seed as its key:
//
//   (low 32 bits of the run, block, octet, purpose << 16 | high bits of the run)
//
// Runs count from 0 here. An octet is a group of eight steps, with the number (k - 1) / 8. One
// counter gives a block of four 32-bit words, and an octet's draws take its blocks in order.
// docs/numerics.md says how the words become draws.
inline constexpr int octet_steps = 8;

// A purpose is an independent stream of draws for one use. The model has n states and m channels,
// and a "normal" is a standard normal draw.
namespace purpose {
inline constexpr int initial_state = 0;  // n normals, drawn as if at step 1
// Each step's process noise, followed by its m sensor noises. Where innovations are drawn directly,
// a step has only m normals, which are its whitened innovation.
inline constexpr int noise = 1;
inline constexpr int anomaly = 2;  // m normals a step, for anomalies on correlated channels
inline constexpr int tails = 3;    // m normals a step, which turn Gaussian noise into Student's t
inline constexpr int continuous = 4;  // n normals a step, for the continuous-time sensor's noise
inline constexpr int continuous_state = 5;  // n normals a step, for the motion that it reveals
inline constexpr int input_noise = 6;       // a normal for each input at each step
inline constexpr int input_anomaly = 7;     // likewise, for the variance of anomalies on inputs
inline constexpr int watermark = 8;         // likewise, for the watermark of a controller
inline constexpr int random_values = 12;    // a normal for each name of [random], as if at step 1
// Where process noise is added after each substep of fc, the last substep takes the normals of
// `noise`. Each earlier one, counted from 0, takes as many from first_substep + (its number).
inline constexpr int first_substep = 960;
// Each particle filter has two purposes, from first_particle + per_particle * (its index) on.
inline constexpr int first_particle = 8192, per_particle = 2;
// Each fault or disturbance has three purposes, from first_event + per_event * (its index) on: for
// its onset, for its Bernoulli draws, and for the ties among those.
inline constexpr int first_event = 16;
inline constexpr int event_start = 0, event_bernoulli = 1, event_tie = 2, per_event = 3;
// An event's own normals, such as those of a jump, have its first purpose plus this.
inline constexpr int event_noise = 1024;
// Subset simulation has two purposes for each detector from here on, for its Markov moves and for
// its choice of parents. In their addresses, the number of the move takes the place of the octet.
inline constexpr int first_subset = 2048, subset_move = 0, subset_choice = 1, per_subset = 2;
}  // namespace purpose

// The integers that a kernel records about each run, and from which the metrics are computed. The
// layout of a run's memory, the host's Outcomes, the GPU's tallies and the comparison in `verify`
// all follow from this enum and the schema below. Every record is 0 when a run starts.
enum class Record {
  onset,              // the onset of the earliest fault, or `never`
  faulty_steps,       // the steps after the burn-in with an active fault, if alarms are counted
  non_finite,         // not 0 if a statistic, or with run.lost the true system, was not finite
  exceeded,           // the first step at which the error exceeded the alert limit, or 0
  alarm,              // the step of the first alarm, or `never`
  named,              // the mode that the first alarm named, counted from 0
  accept,             // the step at which a sequential test decided on "no fault", or 0
  fault_free_alarms,  // the alarms after the burn-in at steps with no active fault
  faulty_alarms,      // the alarms after the burn-in at steps with an active fault
  // The following records exist only with run.lost, and then take the place of `non_finite`.
  lost,  // the first step after the burn-in at which the error exceeded the limit of `lost`, or 0
  breakdown,  // the step at which the filter was first seen to have broken down, or 0
  // This is the first step at which the detector's statistic was not finite, or a filter on which
  // it depends broke down, or 0.
  invalid,
};

// A record exists once for the run, or once for each filter, detector or threshold.
enum class RecordScope { run, filter, detector, threshold };

// The campaigns in which a record is filled. The host does not copy it in the others.
enum class RecordUse { always, if_alarms_are_counted, if_modes_are_named, if_loss_is_tracked };

struct RecordSpec {
  RecordScope scope;
  // This is what `verify` calls the record. It is not a pointer, so that a GPU's copy of the schema
  // needs no addresses.
  char description[48];
  RecordUse use = RecordUse::always;
};

// The schema has one entry for each Record, in the same order.
inline constexpr RecordSpec record_schema[] = {
    {RecordScope::run, "onset"},
    {RecordScope::run, "count of faulty steps"},
    {RecordScope::run, "flag for a statistic that is not finite"},
    {RecordScope::filter, "first step past the alert limit"},
    {RecordScope::threshold, "first alarm"},
    {RecordScope::threshold, "index of the mode named", RecordUse::if_modes_are_named},
    {RecordScope::detector, "step of \"no fault\""},
    {RecordScope::threshold, "count of false alarms", RecordUse::if_alarms_are_counted},
    {RecordScope::threshold, "count of true alarms", RecordUse::if_alarms_are_counted},
    {RecordScope::filter, "step at which the track was lost", RecordUse::if_loss_is_tracked},
    {RecordScope::filter, "flag for a breakdown", RecordUse::if_loss_is_tracked},
    {RecordScope::detector, "flag for a run that is left out", RecordUse::if_loss_is_tracked},
};
inline constexpr int record_count = sizeof(record_schema) / sizeof(RecordSpec);

// Each run owns a column of words, each as wide as the kernel's float or double. The column holds
// the run's own words, the sums of each filter, the words of each filter, the words of each
// detector with those of its thresholds, any series and windows, and lastly the kernel's private
// state. The constants here are offsets from the start of one of those groups.
namespace word {
inline constexpr int run = 0;         // the low 32 bits of the run's index
inline constexpr int unfinished = 1;  // not 0 if the run needs more steps
// A detector's first word holds its statistic at the last step that could change its records.
inline constexpr int last_statistic = 0;

// Returns the number of words in a group before record number `end`: the words above, and then the
// scope's records in the order of the schema.
constexpr int words_before(RecordScope scope, int end = record_count) {
  int words = scope == RecordScope::run ? 2 : int(scope == RecordScope::detector);
  for (int i = 0; i < end; ++i) words += int(record_schema[i].scope == scope);
  return words;
}

// The offset of a record within the group of its scope.
template <Record R>
inline constexpr int of = words_before(record_schema[int(R)].scope, int(R));

inline constexpr int first_free = words_before(RecordScope::run);
inline constexpr int first_gate = words_before(RecordScope::filter);
inline constexpr int first_threshold = words_before(RecordScope::detector);
inline constexpr int per_threshold = words_before(RecordScope::threshold);

// Each of a filter's sums is two words, which the host adds in double.
inline constexpr int per_sum = 2;
// Each of a filter's gates has three counts, from `first_gate` on.
inline constexpr int readings = 0, rejected = 1, resets = 2, per_gate = 3;
// A run of subset simulation keeps the peaks of its statistic up to a half, three quarters and all
// of the horizon. Its words are the peaks of the proposed move, the counts of accepted and of
// non-finite moves, its own peaks, its own normals, and lastly the proposed normals.
inline constexpr int peaks = 3;
inline constexpr int proposed_peaks = 0, moves_accepted = 3, moves_non_finite = 4, own_peaks = 5,
                     normals = 8;
}  // namespace word

// The work of one launch at one level of subset simulation. If `moves` is 0, the launch replaces
// each run by a copy of its parent.
struct SubsetLevel {
  const int* parents;  // each run's parent; a run that survives is its own parent
  double level;        // the score that a proposal must reach
  double step;         // the size of a move, from 0 to 1; a step of 1 is an independent draw
  int purpose, first_move, moves;
  int earlier_moves = 0;  // the moves of this level that earlier launches have made and counted
};

// Memory in which a CPU keeps the part of a filter's innovation and error that the noise causes
// (filters/superposed.hpp), for cells that differ only in their faults.
struct KeptInnovations {
  void* values = nullptr;  // [pack][step][innovation, then error][lane]
  // [pack][step], not 0 once the step's values are there. The flags are not bytes, because the
  // compiler would then have to read all constants again after it has set one.
  short* is_computed = nullptr;
  int first_step = 0, steps = 0;  // the steps that are kept
};

// Memory in which a CPU keeps the normals of purpose::noise, so that several cells can simulate the
// same runs and draw them only once. The launch's runs must lie in their original order.
struct KeptNoise {
  void* normals = nullptr;            // [pack][octet][step][normal][lane], or null if none are kept
  unsigned char* is_drawn = nullptr;  // [pack][octet], not 0 once the octet's normals are there
  int first_octet = 0, octets = 0;    // the octets that are kept
  int width = 0;                      // the number of normals of a step
  KeptInnovations innovations = {};
};

// The number of threads in a GPU's thread block.
inline constexpr int block_threads = 128;
// The bytes of Params that fit beside a Launch in the 4 kB of arguments that every GPU accepts.
inline constexpr int max_argument_bytes = 3584;

// The arguments of a launch, which advances `count` runs from `first_step` to `last_step`. A launch
// from step 1 also starts the runs. The outcome does not depend on how the steps are cut into
// launches, nor on which runs share a launch. A pack is the runs in one SIMD vector, one in each
// lane. The staged path keeps matrices in memory for cuBLAS.
struct Launch {
  const char* params;  // the Params of every component, each at its `offset`
  const char* table;   // a row for each step, with the values that vary in time
  void* memory;        // the runs' words: [pack][word][lane] on a CPU, and [word][run] on a GPU
  void* matrices;      // on a GPU's staged path, the runs' matrices: [run][matrix word]
  U32 keys[10][2];     // Philox's round keys
  U64 first_run;       // the index of the first run to start; all of them share its high 32 bits
  int table_rows, table_period;  // The last `table_period` rows of the table repeat for ever.
  int state_word;                // the first word of the kernel's private state
  int words;                     // the number of words of one run
  int stride;                    // on a GPU, the distance from one word of a run to its next
  int matrix_words;              // the number of matrix words of one run
  int count;
  int first_step, last_step;
  SubsetLevel subset_level;
  // If this is not 0, another cell's launches took the runs to `first_step`, before any fault had
  // begun. The launch then draws the onsets of its own faults first.
  int adopts_runs = 0;
  KeptNoise kept_noise = {};
};

// One cell's part of a GPU launch that takes several cells, where a cell is a scenario at one
// combination of the parameters. Its members replace those of the common Launch for the thread
// blocks from `first_block` up to that of the next segment.
struct Segment {
  U64 params_at, table_at, memory_at;  // These count bytes from the start of their buffers.
  U64 first_run;
  int table_rows, table_period, state_word;
  int stride, count, last_step;
  int first_block;
};

}  // namespace klarm::kernel
