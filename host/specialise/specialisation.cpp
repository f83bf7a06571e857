#include "host/specialise/specialisation.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <set>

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

Specialisation::Specialisation(const Plan& plan) {
  for (int index = 0; index < plan.cells(); ++index) {
    const std::vector<Part> parts = describe(plan.cell(index)).parts;
    for (std::size_t i = 0; i < parts.size(); ++i) {
      if (index == 0) structs_.push_back({parts[i].role, parts[i].kernel, parts[i].header});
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
  std::set<std::string> headers = {"kernels/trial.hpp"};
  std::map<Role, std::vector<std::string>> types;
  std::string declarations;
  int offset = 0, step_offset = 0;
  for (const Struct& s : structs_) {
    const std::string name = struct_name(s.role, types[s.role].size());
    types[s.role].push_back(fmt::format("{}<{}>", s.kernel, name));
    if (!s.header.empty()) headers.insert(s.header);
    const int bytes = s.params.bytes(precision), step_bytes = s.step.bytes(precision);
    declarations +=
        fmt::format("struct alignas(8) {} {{\n  static constexpr int offset = {};\n", name, offset);
    if (s.role == Role::run) {
      declarations += fmt::format("  static constexpr int row_bytes = {};\n",
                                  total_bytes(&Struct::step, precision));
    }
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
#include "{}"

namespace klarm::kernel {{

{}using Campaign = Trial<RunParams, World<WorldParams, Parts<{}>>, Parts<{}>, Parts<{}>>;

}}  // namespace klarm::kernel

#include "kernels/entry.hpp"
)",
                     int{precision == Precision::twice}, vector_bytes,
                     fmt::join(headers, "\"\n#include \""), declarations,
                     fmt::join(types[Role::event], ", "), fmt::join(types[Role::filter], ", "),
                     fmt::join(types[Role::detector], ", "));
}

KernelData Specialisation::data(const Cell& cell, Precision precision) const {
  const Description description = describe(cell);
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
  data.launch.state_word = description.memory.state_word;
  return data;
}

}  // namespace klarm
