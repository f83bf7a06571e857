// klarm for C++17 and later: find_package(klarm), and link to klarm::klarm.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#define KLARM_PUBLIC __attribute__((visibility("default")))

namespace klarm {

// The chief fields of a row of the results. The JSON has them all.
struct StudyRow {
  std::map<std::string, double> parameters;
  std::string scenario, filter, detector, metric;  // the detector is empty for a filter's metric
  std::optional<double> threshold, target;
  std::optional<double> estimate, standard_error, low, high;
  std::vector<std::string> flags;
};

struct Study {
  std::vector<StudyRow> rows;
  std::vector<std::string> warnings;
  std::string table, json;  // as klarm run prints them
};

// `klarm run CAMPAIGN OPTION...`, as in run_study("my.toml", {"--runs", "1e6", "-o", "results"}).
// It prints nothing and catches no signals. Bad input throws std::invalid_argument, and any other
// failure std::runtime_error, with the command's message.
KLARM_PUBLIC Study run_study(const std::string& campaign,
                             const std::vector<std::string>& options = {});

}  // namespace klarm
