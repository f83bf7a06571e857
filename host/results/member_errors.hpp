// The error that a detector of detectors inherits from the calibrated thresholds of its members.
//
// klarm repeats the same runs with one member's threshold raised by its standard error. The change
// in a row is that member's share of the row's error.
#pragma once

#include "host/results/results.hpp"

namespace klarm {

// Returns the calibrated detectors whose threshold some other detector divides by.
std::vector<int> calibrated_members(const Point& point);

// Returns the standard error of the level that others divide by, for a member that is calibrated.
double own_level_error(const Detector& member);

// For each of the calibrated_members, these are the rows with its threshold raised.
using RaisedRows = std::map<int, std::vector<Row>>;

// Widens the intervals of `rows`. A detector that is itself calibrated makes up for a part of the
// change. That part is taken from the nominal rows where they have its rate, and else it is left
// in.
void add_member_errors(const Point& point, std::vector<Row>& rows, const RaisedRows& raised,
                       const std::vector<Row>& nominal = {}, const RaisedRows& nominal_raised = {});

}  // namespace klarm
