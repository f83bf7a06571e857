// This file merges the descriptions of a plan's cells into one kernel, writes its source, and packs
// its data for a cell. A cell is a scenario at one combination of the parameters.
#include "host/codegen/generated_kernel.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/plan/event_response.hpp"
#include "host/support/digest.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

using Role = Part::Role;

// Returns the largest number of terms for which a loop nest is unrolled. A model that is too large
// for registers gains little from unrolling, and has so many nests near the limit that it would
// take minutes to compile.
int unroll_budget(const Plan& plan) {
  return gpu_path(plan).fits_registers && plan.first_point().m() <= 12 ? 2048 : 256;
}

// Returns whether a part describes a fault, and not a disturbance or anything else.
bool describes_fault(const Part& part) {
  return part.role == Role::event && std::ranges::any_of(part.params.all(), [](const Field& field) {
           return field.name == "is_fault" && field.integer != 0;
         });
}

// Sets to 0 the `size` bytes from `offset` on, in each of the rows that make up `bytes`.
void clear_in_rows(Bytes& bytes, std::size_t row_bytes, int offset, int size) {
  for (std::size_t row = 0; row < bytes.size(); row += row_bytes)
    std::fill_n(bytes.data() + row + offset, size, 0);
}

}  // namespace

// The increments between the round keys are the constants of Philox4x32.
void set_round_keys(std::uint64_t seed, kernel::Launch& launch) {
  auto low = static_cast<std::uint32_t>(seed);
  auto high = static_cast<std::uint32_t>(seed >> 32);
  for (auto& key : launch.keys) {
    key[0] = low;
    key[1] = high;
    low += 0x9E3779B9;
    high += 0xBB67AE85;
  }
}

// Chooses the driver, and widens the layout of each generated struct until it fits every cell.
GeneratedKernel::GeneratedKernel(const Plan& plan, KernelPath path)
    : path_(path),
      samples_subsets_(plan.first_point().run.job == KernelTask::subset_simulation),
      has_one_cell_(plan.cells() == 1),
      unroll_budget_(unroll_budget(plan)) {
  const auto [driver, header] =
      path == KernelPath::staged
          ? std::pair{"StagedDriver", "kernels/drivers/staged/simulation.hpp"}
      : samples_subsets_ ? std::pair{"SubsetDriver", "kernels/drivers/subset_simulation.hpp"}
      : plan.first_point().run.replays()
          ? std::pair{"ReplayDriver", "kernels/drivers/replay.hpp"}
          : std::pair{"SimulationDriver", "kernels/drivers/simulation.hpp"};
  driver_ = driver;
  headers_ = {header};
  if (path == KernelPath::staged && !unsupported_when_staged(plan).empty())
    throw std::logic_error("the staged path does not take " + unsupported_when_staged(plan));
  for (int index = 0; index < plan.cells(); ++index) widen(plan.cell(index));
}

void GeneratedKernel::widen(const Cell& cell) {
  const bool is_first = structs_.empty();
  const std::vector<Part> parts = describe(cell, path_).parts;
  for (std::size_t i = 0; i < parts.size(); ++i) {
    if (is_first) {
      structs_.push_back({{parts[i].role, parts[i].name, parts[i].kernel, {}, parts[i].aliases}});
      structs_.back().part.code = parts[i].code;
      code_ += parts[i].code;
    }
    if (parts[i].code != structs_[i].part.code) {
      throw InputError(
          cell.point().filters.front().where,
          "the model's equations have another form at " + describe(cell.point().parameters) + ".",
          "A sweep may change only the numbers in them. Run that case as its own campaign.");
    }
    headers_.insert(parts[i].headers.begin(), parts[i].headers.end());
    structs_[i].params.widen(parts[i].params);
    structs_[i].step.widen(parts[i].step);
  }
}

// Places each struct among the constants or, if it varies in time, within a row of the per-step
// table.
GeneratedKernel::DataLayout GeneratedKernel::lay_out(Precision precision) const {
  WordAllocator constants, row;
  DataLayout layout;
  for (const Struct& s : structs_) {
    const int params = constants.take(s.params.bytes(precision));
    layout.offsets.push_back(
        {params, (s.step.varies() ? row : constants).take(s.step.bytes(precision))});
  }
  layout.params_bytes = constants.next;
  layout.row_bytes = row.next;
  return layout;
}

// Returns the C++ source: the includes, any user code, a struct for each part, and the driver.
std::string GeneratedKernel::source(Precision precision, int vector_bytes) const {
  const bool is_staged = path_ == KernelPath::staged;
  const DataLayout layout = lay_out(precision);
  std::map<Role, std::vector<std::string>> types;
  std::string declarations;
  for (std::size_t i = 0; i < structs_.size(); ++i) {
    const auto& [part, params, step] = structs_[i];
    types[part.role].push_back(part.type());
    declarations += fmt::format("struct alignas(8) {} {{\n  static constexpr int offset = {};\n",
                                part.name, layout.offsets[i].params);
    if (part.role == Role::run) {
      declarations += fmt::format("  static constexpr int params_bytes = {}, row_bytes = {};\n",
                                  layout.params_bytes, layout.row_bytes);
    }
    for (const auto& [alias, type] : part.aliases)
      declarations += fmt::format("  using {} = {};\n", alias, type);
    declarations += params.declare("  ");
    if (step.bytes(precision) > 0) {
      declarations += fmt::format(
          "  struct alignas(8) Step {{\n    static constexpr int offset = {}, varies = {};\n{}  "
          "}};\n"
          "  static_assert(sizeof(Step) == {});\n",
          layout.offsets[i].step, int{step.varies()}, step.declare("    "), step.bytes(precision));
    }
    declarations += fmt::format("}};\nstatic_assert(sizeof({}) == {});\n\n", part.name,
                                std::max(8, params.bytes(precision)));
  }
  return fmt::format(R"(#define KLARM_DOUBLE {}
#define KLARM_VECTOR_BYTES {}
#define KLARM_UNROLL_BUDGET {}
{}{}{}#include "{}"
{}
namespace klarm::kernel {{

{}using Campaign = {}<RunParams, TruthParams, TypeList<{}>, TypeList<{}>, TypeList<{}>>;

}}  // namespace klarm::kernel

#include "kernels/drivers/{}entry.hpp"
)",
                     int{precision == Precision::float64}, vector_bytes, unroll_budget_,
                     samples_subsets_ ? "#define KLARM_STORED_DRAWS\n" : "",
                     has_one_cell_ ? "#define KLARM_ONE_CELL\n" : "",
                     path_ == KernelPath::multi_cell ? "#define KLARM_SHARED_LAUNCH\n" : "",
                     fmt::join(headers_, "\"\n#include \""), code_, declarations, driver_,
                     fmt::join(types[Role::event], ", "), fmt::join(types[Role::filter], ", "),
                     fmt::join(types[Role::detector], ", "), is_staged ? "staged/" : "");
}

// Returns one cell's values, packed into the constants and the per-step table.
KernelData GeneratedKernel::data(const Cell& cell, Precision precision) const {
  const Description description = describe(cell, path_);
  const DataLayout layout = lay_out(precision);
  StepCycle step_cycle;
  for (const Part& part : description.parts) {
    for (const Field& field : part.step.all()) step_cycle = step_cycle | field.step_cycle;
  }
  const std::size_t row_bytes = layout.row_bytes;
  KernelData data{
      Bytes(layout.params_bytes), Bytes(step_cycle.length() * row_bytes), description.memory, {}};
  for (std::size_t i = 0; i < structs_.size(); ++i) {
    const Struct& s = structs_[i];
    const Part& part = description.parts[i];
    const Offsets at = layout.offsets[i];
    s.params.pack(part.params, precision, 1, at.params, data.params);
    if (!s.step.varies()) s.step.pack(part.step, precision, 1, at.step, data.params);
    for (int k = 1; s.step.varies() && k <= step_cycle.length(); ++k)
      s.step.pack(part.step, precision, k, (k - 1) * row_bytes + at.step, data.table);
  }
  set_round_keys(cell.seed(), data.launch);
  data.launch.table_rows = step_cycle.length();
  data.launch.table_period = step_cycle.period;
  data.launch.matrix_words = description.memory.staged.matrix_words;
  data.launch.state_word = description.memory.state_word;
  data.fault_free_digest = fault_free_digest(description, layout, precision, data);
  // The response to the events comes after the digest, because it differs between scenarios only
  // once a fault has begun.
  for (std::size_t i = 0; i < structs_.size(); ++i) {
    if (structs_[i].part.role != Role::filter) continue;
    if (const std::optional<int> offset = structs_[i].params.offset_of("response", precision))
      append_list(event_response(cell), precision, layout.offsets[i].params + *offset, data.params);
  }
  return data;
}

std::string GeneratedKernel::fault_free_digest(const Description& description,
                                               const DataLayout& layout, Precision precision,
                                               const KernelData& data) const {
  Bytes params = data.params, table = data.table;
  for (std::size_t i = 0; i < structs_.size(); ++i) {
    const Struct& s = structs_[i];
    const Offsets at = layout.offsets[i];
    const Part& part = description.parts[i];
    if (describes_fault(part)) {
      clear_in_rows(params, params.size(), at.params, s.params.bytes(precision));
      clear_in_rows(s.step.varies() ? table : params,
                    s.step.varies() ? layout.row_bytes : params.size(), at.step,
                    s.step.bytes(precision));
    }
    // These two fields differ between scenarios, but have no effect before a fault begins.
    for (const char* name : {"horizon", "first_event_step"}) {
      if (const std::optional<int> offset = s.params.offset_of(name, precision))
        clear_in_rows(params, params.size(), at.params + *offset, sizeof(int));
    }
  }
  const std::string sizes =
      fmt::format("{} {} {} {}", data.launch.keys[0][0], data.launch.keys[0][1],
                  data.launch.table_period, data.launch.state_word);
  return digest({sizes, {params.data(), params.size()}, {table.data(), table.size()}});
}

}  // namespace klarm
