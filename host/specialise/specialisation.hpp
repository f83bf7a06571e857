// One kernel for a whole plan, on any fast back end: its source, and its data for each cell.
// Sizes, the patterns of zeros and ones and the types of the parts are compiled in. Values are
// data.
#pragma once

#include <map>

#include "host/specialise/describe.hpp"
#include "host/specialise/layout.hpp"

namespace klarm {

// The text of kernels/, by path from the project's root, as it was when klarm was built.
using Headers = std::map<std::string, std::string>;
const Headers& kernel_headers();

struct KernelData {
  Bytes params, table;
  MemoryMap memory;
  kernel::Launch launch;  // with the keys, table_rows and state_word filled in
};

class Specialisation {
 public:
  explicit Specialisation(const Plan& plan);

  // `vector_bytes` is 0 for one run at a time, as on a GPU.
  [[nodiscard]] std::string source(Precision precision, int vector_bytes) const;
  [[nodiscard]] KernelData data(const Cell& cell, Precision precision) const;

 private:
  struct Struct {
    Part::Role role;
    std::string kernel, header;
    Layout params = {}, step = {};
  };

  [[nodiscard]] int total_bytes(Layout Struct::*layout, Precision precision) const;

  std::vector<Struct> structs_;
};

}  // namespace klarm
