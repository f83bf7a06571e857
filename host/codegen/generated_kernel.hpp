// The kernel that is generated for a whole plan, for the CPU or a GPU: its source, and its data for
// each cell (a scenario at one combination of the parameters). The sizes of the matrices, their
// patterns of zeros and ones, and the types of the components are compiled in. All values are data,
// so one kernel serves every cell.
#pragma once

#include <map>
#include <set>

#include "host/codegen/describe.hpp"
#include "host/codegen/layout.hpp"

namespace klarm {

// The text of the headers in kernels/, by their paths from the project's root. They are embedded in
// the program when klarm is built.
using Headers = std::map<std::string, std::string>;
const Headers& kernel_headers();

// Sets a launch's Philox round keys from the seed.
void set_round_keys(std::uint64_t seed, kernel::Launch& launch);

// What a kernel needs in order to simulate one cell.
struct KernelData {
  Bytes params;  // the constants of all parts
  Bytes table;   // a row for each step, with the values that vary in time
  MemoryMap memory;
  kernel::Launch launch;  // only the members that depend neither on the runs nor on the machine
  // Two cells that have the same digest give a run the same state for as long as the faults of
  // neither have begun. It covers all data but those of the faults, and the horizon.
  std::string fault_free_digest = {};
};

class GeneratedKernel {
 public:
  explicit GeneratedKernel(const Plan& plan, KernelPath path = KernelPath::whole);

  // Widens the generated structs so that they also fit this cell, which may change the source.
  void widen(const Cell& cell);

  [[nodiscard]] KernelPath path() const { return path_; }

  // Returns the kernel's C++ source. `vector_bytes` is the width of the SIMD vectors, or 0 for one
  // run at a time, as on a GPU.
  [[nodiscard]] std::string source(Precision precision, int vector_bytes) const;
  [[nodiscard]] KernelData data(const Cell& cell, Precision precision) const;

 private:
  // The generated Params and Step structs of one part (part.hpp).
  struct Struct {
    Part part;  // with no fields, as the two layouts hold those
    Layout params = {}, step = {};
  };
  // The offsets of a part's Params among the constants, and of its Step within a row of the table.
  // A Step that does not vary in time lies among the constants too.
  struct Offsets {
    int params, step;
  };
  struct DataLayout {
    std::vector<Offsets> offsets;
    int params_bytes = 0, row_bytes = 0;
  };

  [[nodiscard]] DataLayout lay_out(Precision precision) const;
  // Returns KernelData::fault_free_digest for the other members of `data`.
  [[nodiscard]] std::string fault_free_digest(const Description& description,
                                              const DataLayout& layout, Precision precision,
                                              const KernelData& data) const;

  KernelPath path_;
  bool samples_subsets_, has_one_cell_;
  int unroll_budget_;
  std::string driver_, code_;
  std::set<std::string> headers_;
  std::vector<Struct> structs_;
};

}  // namespace klarm
