// A plan with the back end that will run it.
#pragma once

#include "host/backend/schedule.hpp"
#include "host/engine/engine.hpp"
#include "host/support/stopwatch.hpp"

namespace klarm {

class Session {
 public:
  // Plans, compiles and settles the precision.
  Session(const Campaign& campaign, const Options& options);

  [[nodiscard]] const Plan& plan() const { return plan_; }
  [[nodiscard]] const Backend& backend() const { return *backend_; }
  // With `seconds` up to now.
  [[nodiscard]] RunInfo info() const;

  // for_each_block, with progress reports.
  void work_through(const char* stage, Schedule schedule,
                    const std::function<void(const Block&, Monitor&)>& work) const;
  // For the back end's own work: blocks as large as it likes, yet enough of them for all its
  // threads.
  [[nodiscard]] Schedule schedule(std::vector<std::uint64_t> runs) const;
  // The first of the schedule's two back ends against the second, by cell.
  [[nodiscard]] std::vector<Agreement> compare_backends(const char* stage, Schedule schedule,
                                                        double tolerance) const;

  // Enough runs to show how a cell behaves. It does not depend on how many the campaign asks for.
  static int pilot_runs(const RunSettings& run);

 private:
  void choose_backend();
  void start(BackendChoice choice);
  // Throws Unavailable if a GPU's kernel is far from the reference in the first steps of a few
  // runs.
  void try_out_gpu() const;
  [[nodiscard]] std::optional<std::string> where_single_fails(const Backend& single,
                                                              const Backend& twice) const;

  Stopwatch stopwatch_;
  const Options& options_;
  Plan plan_;
  std::unique_ptr<Backend> backend_;
  double compile_seconds_ = 0;
  Names notes_;
};

}  // namespace klarm
