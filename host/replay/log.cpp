#include "host/replay/log.hpp"

#include <fmt/format.h>

#include "host/campaign/names.hpp"
#include "host/campaign/sections.hpp"
#include "host/data/time_stamp.hpp"

namespace klarm {
namespace {

std::string folded(std::string text) {
  for (char& c : text) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  return text;
}

}  // namespace

Log::Log(const std::filesystem::path& path, const Node& data, const Point& point, bool has_names)
    : table_(path), dt_(point.dt) {
  if (const Node* time = data.find("time")) time_column_ = column_of(*time);
  if (const Node* unit = data.find("time_unit")) {
    (void)data.require("time", "Give the column of the time stamps.");
    unit_ = std::pow(1e-3, read_word(*unit, {"s", "ms", "us", "ns"}));
  }
  if (const Node* innovations = data.find("innovations")) {
    for (const Node* header : innovations->as_list()) columns_.push_back(column_of(*header));
    for (const Node* header : data.find("variances")->as_list())
      variance_columns_.push_back(column_of(*header));
  } else {
    match_channels(data, point, has_names);
  }
  read_row();
}

// As it is written, or else whatever its case.
std::optional<std::size_t> Log::find_column(const std::string& header) const {
  const Names& all = table_.columns();
  for (const bool is_exact : {true, false}) {
    const auto matches = [&](const std::string& one) {
      return is_exact ? one == header : folded(one) == folded(header);
    };
    const auto count = std::ranges::count_if(all, matches);
    if (count == 1) return std::ranges::find_if(all, matches) - all.begin();
    if (count > 1)
      throw InputError(name(), fmt::format("{} columns are headed {}.", count, in_quotes(header)),
                       "Give each its own header.");
  }
  return std::nullopt;
}

std::size_t Log::column_of(const Node& header) const {
  if (const auto found = find_column(header.as_text())) return *found;
  header.refuse(fmt::format("names the column {}, which {} lacks.", in_quotes(header.text), name()),
                suggest(header.text, table_.columns(), "Its columns are"));
}

void Log::match_channels(const Node& data, const Point& point, bool has_names) {
  const Node* given = data.find("columns");
  if (given != nullptr) given->allow_only(point.channels);
  const auto column_for = [&](const std::string& channel) {
    if (const Node* header = given != nullptr ? given->find(channel) : nullptr)
      return std::optional(column_of(*header));
    const auto plain = has_names && table_.has_header() ? find_column(channel) : std::nullopt;
    return plain ? plain : find_column("reading." + channel);  // as klarm trace heads it
  };
  for (const std::string& channel : point.channels) {
    if (const auto column = column_for(channel)) {
      columns_.push_back(*column);
    } else if (given != nullptr || (has_names && table_.has_header())) {
      throw InputError(name(),
                       fmt::format("there is no column for the channel {}.", in_quotes(channel)),
                       suggest(channel, table_.columns(), "The columns are") +
                           fmt::format(" Under [data], columns = {{ {} = \"HEADER\" }} names it.",
                                       printable(channel)));
    }
  }
  if (std::ssize(columns_) == point.m()) return;
  columns_.clear();
  const bool takes_all = std::ssize(table_.columns()) - int{time_column_.has_value()} == point.m();
  for (std::size_t j = 0; j < table_.columns().size(); ++j) {
    if (j != time_column_ && (takes_all || table_.is_numeric(j))) columns_.push_back(j);
  }
  if (std::ssize(columns_) == point.m()) return;
  throw InputError(name(),
                   fmt::format("it has {} of numbers, but the model has {}.",
                               counted(columns_.size(), "column"), counted(point.m(), "channel")),
                   fmt::format("Name the channels under [model] as their columns are headed: {}.",
                               listed(table_.columns())));
}

long double Log::read_time() {
  const std::string& cell = table_.text(time_column_.value());
  if (!is_iso_) is_iso_ = !parse_number(cell, '.') && !parse_number(cell, ',');
  if (const auto seconds = *is_iso_ ? parse_iso_time(cell) : std::nullopt) return *seconds;
  if (const auto number = *is_iso_ ? std::nullopt : table_.number(*time_column_))
    return *number / std::round(1 / unit_);
  throw InputError(table_.where(),
                   fmt::format("the time stamp is {}.", cell.empty() ? "missing" : in_quotes(cell)),
                   "Give every row a number, or every row a time as in 2024-03-01T12:00:00.25Z.");
}

void Log::read_row() {
  if (!table_.next()) {
    row_step_ = 0;
    return;
  }
  row_step_ = ++rows_;
  if (!time_column_) return;
  const long double time = read_time();
  if (rows_ == 1) first_time_ = row_time_ = time;
  const long double steps = std::round((time - first_time_) / dt_);
  if (steps + 1 < k_ || steps >= limits::steps) {
    throw InputError(
        table_.where(),
        fmt::format("the time goes {} by {:.6g} s here.", time < row_time_ ? "back" : "forward",
                    static_cast<double>(std::abs(time - row_time_))),
        time < row_time_ ? "Sort the rows by time, or split the log."
                         : "See that time_unit and the model's dt are right.");
  }
  row_time_ = time, row_step_ = static_cast<std::int64_t>(steps) + 1;
}

void Log::take_row(Step& step) {
  const std::size_t m = columns_.size();
  bool overwrites = false;
  for (std::size_t j = 0; j < m; ++j) {
    const std::optional<double> value = table_.number(columns_[j]);
    const std::optional<double> variance =
        variance_columns_.empty() || !value ? 1 : table_.number(variance_columns_[j]);
    if (!value || !variance || (*value == 0 && *variance == 0))
      continue;  // as a filter that is not yet running logs
    if (*variance <= 0) {
      throw InputError(table_.where(),
                       fmt::format("the variance {} is {}.",
                                   in_quotes(table_.columns()[variance_columns_[j]]), *variance),
                       "It must be above 0. Leave the cell empty for no reading.");
    }
    overwrites |= !std::isnan(step.values[j]);
    step.values[j] = *value, step.values[m + j] = *variance;
  }
  overwritten_ += int{overwrites};
  if (time_column_) step.time = static_cast<double>(row_time_);
  if (overwritten_ > 10 && 5 * overwritten_ > rows_) {
    throw InputError(
        table_.where(),
        fmt::format("many rows up to here fall on the same step of {} s as the one before.", dt_),
        "Set the model's dt to the time between readings, and see that time_unit is right.");
  }
}

bool Log::next(Step& step) {
  if (row_step_ == 0) return false;
  const auto k = static_cast<double>(++k_);
  step.values.assign(2 * columns_.size(), NAN);
  step.time = time_column_ ? static_cast<double>(first_time_ + (k - 1) * dt_) : k / (1 / dt_);
  for (; row_step_ == k_; read_row()) take_row(step);
  return true;
}

Names Log::warnings() const {
  Names all;
  if (overwritten_ > 0)
    all.push_back(
        fmt::format("{} fell on the same step as an earlier one, whose reading is not used.",
                    counted(overwritten_, "row")));
  if (k_ > 5 * rows_)
    all.push_back(
        fmt::format("Only {} fell on the {} of {} s. See that dt and time_unit are right.",
                    counted(rows_, "row"), counted(k_, "step"), dt_));
  return all;
}

}  // namespace klarm
