// A recorded table as the readings of one step after another, as [data] describes it.
#pragma once

#include "host/campaign/point.hpp"
#include "host/data/table.hpp"

namespace klarm {

class Log {
 public:
  struct Step {
    std::vector<double> values;  // m readings or innovations, NaN for none, and m variances
    double time = 0;             // its row's stamp in seconds, or else step times dt
  };

  // `data` is an empty table if the campaign has none. Throws InputError, as does `next`.
  Log(const std::filesystem::path& path, const Node& data, const Point& point, bool has_names);

  // False at the end.
  bool next(Step& step);

  [[nodiscard]] const std::string& name() const { return table_.name(); }
  [[nodiscard]] Names warnings() const;

 private:
  [[nodiscard]] std::optional<std::size_t> find_column(const std::string& header) const;
  [[nodiscard]] std::size_t column_of(const Node& header) const;
  void match_channels(const Node& data, const Point& point, bool has_names);
  long double read_time();
  void read_row();
  void take_row(Step& step);

  Table table_;
  double dt_, unit_ = 1;
  std::vector<std::size_t> columns_, variance_columns_;
  std::optional<std::size_t> time_column_;
  std::optional<bool> is_iso_;
  long double first_time_ = 0, row_time_ = 0;
  std::int64_t k_ = 0, row_step_ = 0, rows_ = 0,
               overwritten_ = 0;  // row_step_ is 0 after the last row
};

}  // namespace klarm
