#include <algorithm>

#include "host/backend/reference/reference.hpp"
#include "host/engine/session.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

constexpr int block_size = 160;        // small, to share out the reference, yet over a GPU's block
constexpr double default_steps = 2e6;  // for the reference, in all cells together

std::uint64_t default_runs(const RunSettings& run, int cells) {
  const double length = run.until_alarm ? std::min(run.horizon, 1000) : run.horizon;
  return std::min(run.runs, static_cast<std::uint64_t>(
                                std::clamp(default_steps / cells / length, 20.0, 10000.0)));
}

}  // namespace

bool Verification::agrees() const {
  return std::ranges::all_of(lines, [](const Line& line) { return line.agreement.different == 0; });
}

Verification verify(const Campaign& campaign, const Options& options, bool all_runs) {
  if (options.backend == BackendChoice::reference) {
    throw InputError("--backend", "verify would compare the reference with itself.",
                     "Name a fast back end, or leave the option out.");
  }
  Options untried = options;
  untried.tries_out_gpu = false;  // a disagreement is to be reported in full
  const Session session(campaign, untried);
  if (session.backend().name() == "reference")
    throw Unavailable("There is no fast back end to verify.");
  const Plan& plan = session.plan();
  const ReferenceBackend reference;
  Schedule schedule{{&session.backend(), &reference}, {}, block_size, options.threads};
  for (int cell = 0; cell < plan.cells(); ++cell) {
    schedule.runs.push_back(all_runs ? plan.run(cell).runs
                                     : default_runs(plan.run(cell), plan.cells()));
  }
  const RunInfo info = session.info();
  Verification result{info.backend,
                      info.device,
                      info.precision,
                      session.backend().precision() == Precision::single ? 1e-3 : 1e-8,
                      {}};
  const std::vector<Agreement> cells =
      session.compare_backends("verifying", schedule, result.tolerance);
  for (int index = 0; index < plan.cells(); ++index) {
    const Cell cell = plan.cell(index);
    result.lines.push_back({cell.point().parameters, cell.scenario().name, cells[index]});
  }
  return result;
}

}  // namespace klarm
