// A stand-in for the CUDA runtime and cuBLAS, for tests on a machine with no GPU. It runs the PTX
// that NVRTC emitted, and holds every call to what the toolkit's headers ask of it:
//
// - The host cannot read or write device memory. A kernel can touch only its own device's.
// - Work is queued on its stream, and is done only when the host waits for it.
// - Ranges, alignment, leading dimensions and the size of a kernel's arguments are checked.
//
// A call that breaks a rule aborts the program, with the reason.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace klarm::emulator {

struct Machine {
  std::vector<int> architectures = {80};  // one for each device
  int driver = 13000;                     // 0 for none
  std::size_t memory = std::size_t{1} << 30;
  std::size_t claimed_memory = 0;  // what it reports as free, if not the truth
  bool has_blas = true;
  std::int64_t failing_call = 0;  // which call fails, from 1
  bool fails_for_memory = false;
};

struct Usage {
  std::int64_t calls = 0;
  std::string failed_call;
  int resources = 0;  // allocations, streams, libraries and handles that are alive
  int refused_allocations = 0;
  std::uint64_t bytes_to_host = 0;
  std::uint64_t instructions = 0, double_instructions = 0, read_only_loads = 0;  // PTX, as executed
  std::vector<int> launches;                                                     // by device
  int products = 0, batched_products = 0;
};

// Until this is called, the machine has the devices in $KLARM_EMULATED_GPUS, such as "80,120".
void reset(const Machine& machine);
Usage usage();

}  // namespace klarm::emulator
