// A stand-in for the CUDA runtime and cuBLAS, for tests on a machine with no GPU. It runs the PTX
// that NVRTC emitted, and holds every call to what the toolkit's headers ask of it:
//
// - The host cannot read or write device memory. A kernel can touch only its own device's.
// - Work is queued on its stream, and is done only when the host waits for it.
// - A device takes the kernels of all its streams in the order of their launches. Its clock, which
//   events read, counts a nanosecond for each instruction.
// - A launch fails if a thread needs over 512 kB of local memory, or if the device cannot reserve
//   that memory for all the threads that it could hold.
// - A thread that waits for a device must sleep, and not spin.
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
  bool has_hardware = true;            // This is what the PCI bus shows, whatever the driver says.
  int multiprocessors = 4;             // Each holds `threads_per_multiprocessor`.
  std::vector<int> busy_devices = {};  // Other processes hold these in exclusive mode.
  std::vector<int> broken_devices = {};  // Every launch of a campaign's kernel fails on these.
  std::vector<int> devices_without_code = {};  // The build has no Thrust kernels for these.
  // A launch fails if it has more threads than this, or if its kernel is not among so many first
  // ones that were loaded.
  std::uint64_t most_launch_threads = UINT64_MAX;
  int working_kernels = INT32_MAX;
};

inline constexpr int threads_per_multiprocessor = 512;

// A kernel that has run.
struct Launched {
  std::uint64_t threads, instructions;
};

struct Usage {
  std::int64_t calls = 0;
  std::string failed_call;
  int resources = 0;  // allocations, streams, libraries and handles that are alive
  int refused_allocations = 0;
  std::uint64_t bytes_to_host = 0;
  std::uint64_t instructions = 0, double_instructions = 0, read_only_loads = 0;  // PTX, as executed
  std::vector<int> launches;                                                     // by device
  std::vector<Launched> launched;
  int libraries = 0;  // that have been loaded
  int products = 0, batched_products = 0;
};

// Until this is called, the machine has the devices in $KLARM_EMULATED_GPUS, such as "80,120".
void reset(const Machine& machine);
Usage usage();

}  // namespace klarm::emulator
