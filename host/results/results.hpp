// What a campaign found. docs/results.md describes the fields as users see them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/results/estimate.hpp"

namespace klarm {

namespace flag {
inline constexpr const char* censored = "censored";
inline constexpr const char* no_events = "no_events";
inline constexpr const char* too_few_runs = "too_few_runs";
inline constexpr const char* non_finite = "non_finite";
}  // namespace flag

struct Row {
  Parameters parameters;
  std::string scenario, filter;
  std::optional<std::string> detector = {};
  std::optional<double> threshold = {};
  std::string metric = {};
  std::optional<Estimate> estimate = {};
  std::uint64_t runs = 0;
  std::optional<double> exact = {}, bound_kullback = {}, bound_np = {};
  Names flags = {};

  // For laying out tables.
  int point = 0;
  int column = 0;  // the watch, or for a filter's own metric the filter
  std::string no_bound_because = {};
};

struct RunInfo {
  std::string backend, device, precision;
  std::uint64_t seed = 0;
  int threads = 0;
  std::uint64_t steps = 0;
  double seconds = 0, compile_seconds = 0;
  double simulating_seconds = 0;  // the part of `seconds` that grows with the runs
  Names notes;                    // the shortcuts taken, and why the precision is what it is
};

struct Results {
  RunInfo run;
  Node campaign;  // with its defaults written in
  double confidence = 0;
  std::vector<Row> rows;
};

std::vector<Row> make_rows(const Cell& cell, const Tally& tally);

}  // namespace klarm
