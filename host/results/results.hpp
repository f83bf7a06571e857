// What a campaign found. docs/results.md describes the fields as users see them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <set>

#include "host/results/estimate.hpp"

namespace klarm {

namespace flag {
inline constexpr const char* censored = "censored";
inline constexpr const char* no_events = "no_events";
inline constexpr const char* too_few_runs = "too_few_runs";
inline constexpr const char* non_finite = "non_finite";
inline constexpr const char* unreliable = "unreliable";
inline constexpr const char* far_from_exact = "far_from_exact";
inline constexpr const char* not_bracketed = "not_bracketed";
}  // namespace flag

struct Row {
  Parameters parameters;
  std::string scenario, filter;
  std::optional<std::string> detector = {};
  std::optional<double> threshold = {}, threshold_stderr = {};
  std::optional<std::string> target_metric = {};
  std::optional<double> target = {};
  std::string metric = {};
  std::optional<Estimate> estimate = {};
  std::uint64_t runs = 0;
  std::optional<double> exact = {}, bound_kullback = {}, bound_np = {}, asymptote = {};
  std::string no_bound_because = {};
  Names flags = {};

  // For laying out tables.
  int point = 0;
  int column = 0;  // the watch, or for a filter's own metric the filter

  // The estimate's standard error at this very threshold, and how far it moves if the threshold
  // rises by its own.
  double bare_error = 0, swing = 0;

  [[nodiscard]] bool has(const char* name) const { return index_of(flags, name) >= 0; }
};

// This detector's metric less that of an earlier one.
struct Difference : Row {
  std::string versus, versus_filter;
};

// One step of a series.
struct SeriesRow : Row {
  int step = 0;
  double time = 0;
  std::optional<double> band_low = {}, band_high = {};
};

struct RunInfo {
  std::string backend, device, precision;
  std::uint64_t seed = 0;
  int threads = 0;
  std::uint64_t steps = 0;
  double seconds = 0, compile_seconds = 0;
  double simulating_seconds = 0;  // the part of `seconds` that grows with the runs
  std::string version = {};       // if they were read from a file
  bool is_complete = true;        // unless it was interrupted, or is one shard
  Names notes;                    // the shortcuts taken, and why the precision is what it is
};

struct Tables {
  std::vector<Row> rows;
  std::vector<Difference> differences;
  std::vector<SeriesRow> series;
  Names warnings;

  // Those of another combination of the parameters.
  void append(Tables other, int point);
};

// One run in which a detector missed its fault, replayed by the reference.
struct MissedRun {
  Row miss;           // the row that counts it
  std::uint64_t run;  // from 1
  int onset, due;     // the last step at which an alarm was in time
  int first_step;
  std::vector<double> statistic;
};

struct Results : Tables {
  RunInfo run;
  Node campaign;  // with its defaults written in
  double confidence = 0;

  // Only for the report. The earliest and the latest onset of each scenario at the first
  // combination.
  std::map<std::string, std::pair<int, int>> onsets;
  std::optional<MissedRun> missed;

  // Returns the places of the parameters that the campaign gives several values and that differ
  // among its rows. A parameter that only follows from others is not among them.
  [[nodiscard]] std::set<std::size_t> swept() const;
};

}  // namespace klarm
