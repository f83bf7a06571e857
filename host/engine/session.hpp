// A campaign with the back end that will run it, and the passes over its cells.
#pragma once

#include "host/backend/climb.hpp"
#include "host/backend/schedule.hpp"
#include "host/engine/engine.hpp"
#include "host/plan/uses.hpp"
#include "host/support/stopwatch.hpp"

namespace klarm {

class Gpus;

// The plan for one use of a campaign. It gets its back end when it first has work.
struct Bench {
  std::unique_ptr<Plan> plan;
  std::unique_ptr<Backend> backend = {};
};

// Each is made when it is first asked for.
class Benches {
 public:
  explicit Benches(Campaign campaign) : campaign_(std::move(campaign)) {}

  [[nodiscard]] const Campaign& campaign() const { return campaign_; }
  Bench& operator[](Use use);
  Cell cell(Use use, int point, int scenario = 0) {
    return (*this)[use].plan->cell(point, scenario);
  }

 private:
  Campaign campaign_;
  std::map<Use, Bench> benches_;
};

struct Task {
  Cell cell;
  Runs runs;
  std::shared_ptr<const Ladder> ladder = {};  // of a climb
};

class Session {
 public:
  // Plans, compiles and settles the precision.
  Session(const Campaign& campaign, const Options& options);

  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] Benches& benches() { return benches_; }
  [[nodiscard]] const Plan& plan() const { return *rows_.plan; }
  [[nodiscard]] const Backend& backend() const { return *rows_.backend; }
  // Of the same kind and precision as that.
  const Backend& backend_of(Bench& bench);
  // With the steps and `seconds` up to now.
  [[nodiscard]] RunInfo info() const;
  // Since the start, without compiling.
  [[nodiscard]] double seconds() const { return stopwatch_.seconds() - compile_seconds_; }

  // From here on, progress is the share of so many runs.
  void begin(const char* stage, double runs);

  // One pass: a tally for each task.
  std::vector<Tally> tally(Bench& bench, const std::vector<Task>& tasks);
  // As build_ladder.
  Ladder ladder(Bench& bench, const Cell& cell, double top, double chance);

  // for_each_block, with progress reports.
  void work_through(Schedule schedule, const std::function<void(const Block&, Monitor&)>& work);
  // The first of the schedule's two back ends against the second, by cell.
  [[nodiscard]] std::vector<Agreement> compare_backends(Schedule schedule, double tolerance);

  // Enough runs to show how a cell behaves. It does not depend on how many the campaign asks for.
  static int pilot_runs(const RunSettings& run);

 private:
  void choose_backend();
  void start(BackendChoice choice);
  [[nodiscard]] std::unique_ptr<Backend> load(const std::shared_ptr<const Specialisation>& kernel,
                                              Precision precision) const;
  [[nodiscard]] std::shared_ptr<const Specialisation> specialise(const Plan& plan) const;
  // Throws Unavailable if a GPU's kernel is far from the reference in the first steps of a few
  // runs.
  void try_out_gpu(const Bench& bench) const;
  [[nodiscard]] std::optional<std::string> where_single_fails(const Backend& single,
                                                              const Backend& twice);

  Stopwatch stopwatch_;
  const Options& options_;
  std::optional<KernelCache> cache_;
  std::shared_ptr<Gpus> gpus_;
  Benches benches_;
  Bench& rows_;
  double compile_seconds_ = 0, simulating_seconds_ = 0;
  std::uint64_t steps_ = 0;
  Names notes_;

  struct Stage {
    Stage(const char* title, double all_runs, const std::atomic<bool>* stop)
        : name(title), runs(all_runs), monitor(stop) {}

    const char* name;
    double runs;
    Monitor monitor;
    Stopwatch stopwatch;
  };
  std::optional<Stage> stage_;
};

// For at most so many steps, with its detectors free to alarm in them.
Cell shortened(const Cell& cell, int steps);

}  // namespace klarm
