#include "host/specialise/specialisation.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace klarm {
namespace {

using Role = Part::Role;

void set_round_keys(std::uint64_t seed, kernel::Launch& launch) {
  auto low = static_cast<std::uint32_t>(seed), high = static_cast<std::uint32_t>(seed >> 32);
  for (auto& key : launch.keys) {
    key[0] = low, key[1] = high;
    low += 0x9E3779B9, high += 0xBB67AE85;
  }
}

// The terms up to which a loop nest is unrolled. A model too large for registers gains little by
// it, and has so many nests near the limit that it would take minutes to compile.
int unroll_budget(const Plan& plan) {
  return gpu_path(plan).path == Path::whole && plan.first_point().m() <= 12 ? 2048 : 256;
}

std::string struct_name(Role role, std::size_t index) {
  switch (role) {
    case Role::run: return "RunParams";
    case Role::world: return "WorldParams";
    case Role::event: return fmt::format("Event{}", index + 1);
    case Role::filter: return fmt::format("Filter{}", index + 1);
    default: return fmt::format("Detector{}", index + 1);
  }
}

}  // namespace

Specialisation::Specialisation(const Plan& plan, Path path)
    : path_(path),
      unroll_budget_(unroll_budget(plan)),
      headers_{path == Path::staged ? "kernels/staged/trial.hpp" : "kernels/trial.hpp"} {
  for (int index = 0; index < plan.cells(); ++index) {
    const std::vector<Part> parts = describe(plan.cell(index), path).parts;
    for (std::size_t i = 0; i < parts.size(); ++i) {
      if (index == 0) structs_.push_back({parts[i].role, parts[i].kernel, parts[i].covariance});
      headers_.insert(parts[i].headers.begin(), parts[i].headers.end());
      structs_[i].params.widen(parts[i].params);
      structs_[i].step.widen(parts[i].step);
    }
  }
}

int Specialisation::total_bytes(Layout Struct::*layout, Precision precision) const {
  int bytes = 0;
  for (const Struct& s : structs_) bytes += (s.*layout).bytes(precision);
  return bytes;
}

std::string Specialisation::source(Precision precision, int vector_bytes) const {
  const bool is_staged = path_ == Path::staged;
  std::map<Role, std::vector<std::string>> types;
  std::string declarations;
  int offset = 0, step_offset = 0;
  for (const Struct& s : structs_) {
    const std::string name = struct_name(s.role, types[s.role].size());
    types[s.role].push_back(fmt::format("{}<{}>", s.kernel, name));

    const int bytes = s.params.bytes(precision), step_bytes = s.step.bytes(precision);
    declarations +=
        fmt::format("struct alignas(8) {} {{\n  static constexpr int offset = {};\n", name, offset);
    if (s.role == Role::run) {
      declarations += fmt::format("  static constexpr int params_bytes = {}, row_bytes = {};\n",
                                  total_bytes(&Struct::params, precision),
                                  total_bytes(&Struct::step, precision));
    }
    if (!s.covariance.empty())
      declarations += fmt::format("  using Covariance = {}<{}>;\n", s.covariance, name);
    declarations += s.params.declare("  ");
    if (step_bytes > 0) {
      declarations += fmt::format(
          "  struct alignas(8) Step {{\n    static constexpr int offset = {};\n{}  }};\n"
          "  static_assert(sizeof(Step) == {});\n",
          step_offset, s.step.declare("    "), step_bytes);
    }
    declarations += fmt::format("}};\nstatic_assert(sizeof({}) == {});\n\n", name, bytes);
    offset += bytes, step_offset += step_bytes;
  }
  return fmt::format(R"(#define KLARM_DOUBLE {}
#define KLARM_VECTOR_BYTES {}
#define KLARM_UNROLL_BUDGET {}
#include "{}"

namespace klarm::kernel {{

{}using Campaign = {}<RunParams, WorldParams, Parts<{}>, Parts<{}>, Parts<{}>>;

}}  // namespace klarm::kernel

#include "kernels/{}entry.hpp"
)",
                     int{precision == Precision::twice}, vector_bytes, unroll_budget_,
                     fmt::join(headers_, "\"\n#include \""), declarations,
                     is_staged ? "StagedTrial" : "Trial", fmt::join(types[Role::event], ", "),
                     fmt::join(types[Role::filter], ", "), fmt::join(types[Role::detector], ", "),
                     is_staged ? "staged/" : "");
}

KernelData Specialisation::data(const Cell& cell, Precision precision) const {
  const Description description = describe(cell, path_);
  std::size_t rows = 1;
  for (const Part& part : description.parts) {
    for (const Field& field : part.step.all()) rows = std::max(rows, field.values.size());
  }
  const std::size_t row_bytes = total_bytes(&Struct::step, precision);
  KernelData data{Bytes(total_bytes(&Struct::params, precision)),
                  Bytes(rows * row_bytes),
                  description.memory,
                  {}};
  std::size_t offset = 0, step_offset = 0;
  for (std::size_t i = 0; i < structs_.size(); ++i) {
    const Struct& s = structs_[i];
    s.params.pack(description.parts[i].params, precision, 0, offset, data.params);
    for (std::size_t row = 0; row < rows; ++row) {
      s.step.pack(description.parts[i].step, precision, row, row * row_bytes + step_offset,
                  data.table);
    }
    offset += s.params.bytes(precision), step_offset += s.step.bytes(precision);
  }
  set_round_keys(cell.run().seed, data.launch);
  data.launch.table_rows = static_cast<int>(rows);
  data.launch.matrix_words = description.memory.staged.matrix_words;
  data.launch.state_word = description.memory.state_word;
  return data;
}

}  // namespace klarm
