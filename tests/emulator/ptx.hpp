// PTX as C++, a statement for each instruction. It covers kernels without barriers, shuffles,
// atomics or calls. Anything that it does not know is an error.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace klarm::emulator {

// The translation declares the same struct.
struct Thread {
  const char* arguments;
  void (*check)(std::uint64_t address, int bytes,
                int device);  // before each access to global memory
  int device;
  unsigned threads, block = 0, index = 0;
  std::uint64_t instructions = 0, double_instructions = 0, read_only_loads = 0;
};

using ThreadFunction = void(Thread*);

struct PtxEntry {
  std::vector<std::pair<std::size_t, std::size_t>> parameters;  // the offset and size of each
  unsigned most_threads = 1024;
  std::size_t local_bytes = 0;
};

struct PtxModule {
  int architecture = 0;
  std::map<std::string, PtxEntry> entries;     // `source` exports a ThreadFunction for each
  std::map<std::string, std::string> globals;  // their first bytes
  std::string source;
};

// Throws std::invalid_argument.
PtxModule translate_ptx(std::string_view ptx);

}  // namespace klarm::emulator
