#include "host/backend/cuda/records.hpp"

#include <thrust/copy.h>
#include <thrust/count.h>
#include <thrust/for_each.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/sort.h>

#include <algorithm>
#include <memory>

#include KLARM_THRUST_SYSTEM
#include "kernels/launch.hpp"

namespace klarm::cuda {
// Kernels take these as template arguments, so they need a namespace with a name.
namespace on_device {

namespace word = kernel::word;
using Counting = thrust::counting_iterator<int>;

// One type for both precisions halves the time that nvcc takes.
struct View {
  void* memory;
  int stride;
  bool is_double;

  explicit View(const Records& r) : memory(r.memory), stride(r.stride), is_double(r.is_double) {}

  [[nodiscard]] KLARM_ANYWHERE std::size_t at(int word, int slot) const {
    return std::size_t(word) * stride + slot;
  }
  [[nodiscard]] KLARM_ANYWHERE std::uint64_t get(const void* array, std::size_t i) const {
    return is_double ? static_cast<const std::uint64_t*>(array)[i]
                     : static_cast<const std::uint32_t*>(array)[i];
  }
  KLARM_ANYWHERE void put(void* array, std::size_t i, std::uint64_t bits) const {
    if (is_double) {
      static_cast<std::uint64_t*>(array)[i] = bits;
    } else {
      static_cast<std::uint32_t*>(array)[i] = std::uint32_t(bits);
    }
  }
  [[nodiscard]] KLARM_ANYWHERE int whole(int word, int slot) const {
    return int(get(memory, at(word, slot)));
  }
  [[nodiscard]] KLARM_ANYWHERE double real(int word, int slot) const {
    return is_double ? static_cast<const double*>(memory)[at(word, slot)]
                     : static_cast<const float*>(memory)[at(word, slot)];
  }
  [[nodiscard]] KLARM_ANYWHERE WatchRecord record(WatchPlace place, int slot) const {
    const int at = place.threshold;
    return {whole(word::onset, slot),
            whole(at + word::alarm, slot),
            whole(place.accept, slot),
            whole(place.exceeded, slot),
            whole(at + word::named, slot),
            whole(word::faulty_steps, slot),
            whole(at + word::quiet_alarms, slot),
            whole(at + word::faulty_alarms, slot)};
  }
  [[nodiscard]] KLARM_ANYWHERE double sum(int index, int slot) const {
    const int high = word::first_free + index * word::per_sum;
    return real(high, slot) + real(high + 1, slot);
  }
};

struct IsUnfinished {
  View view;
  bool wanted;

  KLARM_ANYWHERE bool operator()(int slot) const {
    return (view.whole(word::unfinished, slot) != 0) == wanted;
  }
};

// An item is one word, or one matrix word, of one pair of slots.
struct Exchange {
  View view;
  void* matrices;
  const int *holes, *movers;
  int pairs, words, matrix_words;

  KLARM_ANYWHERE void operator()(std::int64_t item) const {
    if (const std::int64_t later = item - std::int64_t(pairs) * words; later >= 0) {
      const std::size_t pair = later / matrix_words, entry = later % matrix_words,
                        size = matrix_words;
      view.put(matrices, holes[pair] * size + entry,
               view.get(matrices, movers[pair] * size + entry));
      return;
    }
    const int word = int(item / pairs), pair = int(item % pairs);
    const std::size_t a = view.at(word, holes[pair]), b = view.at(word, movers[pair]);
    const std::uint64_t kept = view.get(view.memory, a);
    view.put(view.memory, a, view.get(view.memory, b));
    view.put(view.memory, b, kept);
  }
};

struct Number {
  View view;
  unsigned* runs;
  int* slots;

  KLARM_ANYWHERE void operator()(int slot) const {
    runs[slot] = view.whole(word::run, slot), slots[slot] = slot;
  }
};

// Through `slots` if there are any.
struct CopyWord {
  View view;
  const int* slots;
  int from, to;

  KLARM_ANYWHERE void operator()(int slot) const {
    view.put(view.memory, view.at(to, slot),
             view.get(view.memory, view.at(from, slots != nullptr ? slots[slot] : slot)));
  }
};

struct MarkFailure {
  View view;
  int sums;

  KLARM_ANYWHERE void operator()(int slot) const {
    for (int i = 0; i < sums; ++i) {
      const double sum = view.sum(i, slot);
      if (!(sum < largest_sum && sum > -largest_sum))
        view.put(view.memory, view.at(word::broken, slot), 1);
    }
  }
};

struct CountRun {
  View view;
  Reduction r;

  KLARM_ANYWHERE void operator()(int slot, RunCounts& counts) const {
    int last_end = 0;
    for (int i = 0; i < r.watches; ++i) {
      const int end = view.record(r.watch_places[i], slot).end(r.rules);
      last_end = end > last_end ? end : last_end;
    }
    const std::uint64_t run =
        (r.first_run >> 32 << 32) | std::uint32_t(view.whole(word::run, slot));
    counts.add(r.rules, run, view.whole(word::broken, slot) != 0, view.whole(word::onset, slot),
               last_end);
  }
};

// A tally is hundreds of bytes, and a library's reduction of such a type takes nvcc minutes. So an
// item tallies every `items`th run by itself, and then the partial tallies are folded in halves.
struct TallyRuns {
  View view;
  TallyRules rules;
  WatchPlace place;

  KLARM_ANYWHERE void operator()(int slot, WatchTally& tally) const {
    if (view.whole(word::broken, slot) == 0) tally.add(rules, view.record(place, slot));
  }
};

struct TallyPairs {
  View view;
  TallyRules rules;
  WatchPlace later, earlier;

  KLARM_ANYWHERE void operator()(int slot, PairTally& tally) const {
    if (view.whole(word::broken, slot) == 0)
      tally.add(rules, view.record(later, slot), view.record(earlier, slot));
  }
};

// A key is a bin plus 1, or 0 for none.
struct FindBin {
  View view;
  TallyRules rules;
  WatchPlace place;
  Binned what;
  unsigned* keys;

  KLARM_ANYWHERE void operator()(int slot) const {
    keys[slot] =
        view.whole(word::broken, slot) != 0 ? 0 : view.record(place, slot).bin(rules, what) + 1;
  }
};

struct BeginsBin {
  const unsigned* keys;

  KLARM_ANYWHERE bool operator()(int i) const { return keys[i] != (i > 0 ? keys[i - 1] : 0); }
};

struct FetchKey {
  const unsigned* keys;
  const int* places;
  unsigned* fetched;

  KLARM_ANYWHERE void operator()(int i) const { fetched[i] = keys[places[i]]; }
};

// Scratch memory for as long as it lives.
template <class T>
auto borrow(const Records& records, std::size_t count) {
  const auto give_back = [scratch = records.scratch, count](T* room) {
    scratch->deallocate(reinterpret_cast<char*>(room), sizeof(T) * count);
  };
  return std::unique_ptr<T, decltype(give_back)>(
      reinterpret_cast<T*>(records.scratch->allocate(sizeof(T) * count)), give_back);
}

struct TallyGates {
  View view;
  TallyRules rules;
  int first_word, gates;

  KLARM_ANYWHERE void operator()(int slot, GateTally& tally) const {
    if (view.whole(word::broken, slot) != 0 || !rules.counts(view.whole(word::onset, slot))) return;
    tally.add_run(0, gates, [&](int gate, int which) {
      return view.whole(first_word + gate * word::per_gate + which, slot);
    });
  }
};

template <class T, class AddRun>
struct Gather {
  AddRun add_run;
  T* partial;
  int count, items;

  KLARM_ANYWHERE void operator()(int item) const {
    T tally;
    for (int slot = item; slot < count; slot += items) add_run(slot, tally);
    partial[item] = tally;
  }
};

template <class T>
struct Fold {
  T* partial;
  int items, kept;

  KLARM_ANYWHERE void operator()(int item) const {
    for (int other = item + kept; other < items; other += kept) partial[item].add(partial[other]);
  }
};

template <class T, class AddRun>
T tally_runs(const Records& records, int count, AddRun add_run) {
  constexpr int fold = 16, most_items = 16384;
  int items = std::min((count - 1) / fold + 1, most_items);
  const auto room = borrow<T>(records, items);
  T* partial = room.get();
  with_thrust(records, [&](const auto& policy) {
    thrust::for_each_n(policy, Counting(0), items,
                       Gather<T, AddRun>{add_run, partial, count, items});
    for (int kept = 0; items > 1; items = kept) {
      kept = (items - 1) / fold + 1;
      thrust::for_each_n(policy, Counting(0), kept, Fold<T>{partial, items, kept});
    }
  });
  T total;
  records.stream->download(&total, partial, sizeof total);
  return total;
}

// An item is one sum in one block. A parallel reduction of doubles would depend on the device.
struct AddInOrder {
  View view;
  Reduction r;
  int offset;
  double* totals;

  KLARM_ANYWHERE void operator()(int item) const {
    const int block = offset / block_runs + item / r.sums, index = item % r.sums,
              begin = block * block_runs - offset;
    double* total = totals + 2 * (std::size_t(block) * r.sums + index);
    double sum = total[0], squares = total[1];
    for (int slot = begin > 0 ? begin : 0; slot < begin + block_runs && slot < r.count; ++slot) {
      if (view.whole(word::broken, slot) != 0 || !r.rules.counts(view.whole(word::onset, slot)))
        continue;
      const double value = view.sum(index, slot);
      sum += value, squares += value * value;
    }
    total[0] = sum, total[1] = squares;
  }
};

}  // namespace on_device

using namespace on_device;

int compact(const Records& records, int count) {
  return with_thrust(records, [&](const auto& policy) {
    const View view(records);
    const int kept =
        int(thrust::count_if(policy, Counting(0), Counting(count), IsUnfinished{view, true}));
    if (kept == 0 || kept == count) return kept;
    int *holes = records.indices, *movers = holes + records.stride;
    const int pairs =
        int(thrust::copy_if(policy, Counting(0), Counting(kept), holes, IsUnfinished{view, false}) -
            holes);
    thrust::copy_if(policy, Counting(kept), Counting(count), movers, IsUnfinished{view, true});
    thrust::for_each_n(policy, thrust::counting_iterator<std::int64_t>(0),
                       std::int64_t(pairs) * (records.words + records.matrix_words),
                       Exchange{view, records.matrices, holes, movers, pairs, records.words,
                                records.matrix_words});
    return kept;
  });
}

// The runs are over, so the word after their records is free to sort through.
void sort_by_run(const Records& records, int count, int record_words) {
  with_thrust(records, [&](const auto& policy) {
    const View view(records);
    auto* runs = reinterpret_cast<unsigned*>(records.indices);
    int* slots = records.indices + records.stride;
    thrust::for_each_n(policy, Counting(0), count, Number{view, runs, slots});
    thrust::sort_by_key(policy, runs, runs + count, slots);
    for (int word = 0; word < record_words; ++word) {
      thrust::for_each_n(policy, Counting(0), count, CopyWord{view, slots, word, record_words});
      thrust::for_each_n(policy, Counting(0), count, CopyWord{view, nullptr, record_words, word});
    }
  });
}

RunCounts count_runs(const Records& records, const Reduction& r) {
  with_thrust(records, [&](const auto& policy) {
    thrust::for_each_n(policy, Counting(0), r.count, MarkFailure{View(records), r.sums});
  });
  return tally_runs<RunCounts>(records, r.count, CountRun{View(records), r});
}

WatchTally tally_watch(const Records& records, const Reduction& r, WatchPlace place) {
  return tally_runs<WatchTally>(records, r.count, TallyRuns{View(records), r.rules, place});
}

PairTally tally_pair(const Records& records, const Reduction& r, WatchPlace later,
                     WatchPlace earlier) {
  return tally_runs<PairTally>(records, r.count,
                               TallyPairs{View(records), r.rules, later, earlier});
}

// By sorting, as kernels here use no atomics. The sort is the one that sort_by_run compiles.
std::vector<std::pair<int, int>> count_bins(const Records& records, const Reduction& r,
                                            WatchPlace place, Binned what) {
  auto* keys = reinterpret_cast<unsigned*>(records.indices);
  int* starts = records.indices + records.stride;
  const auto fetched = borrow<unsigned>(records, r.count);
  const int bins = with_thrust(records, [&](const auto& policy) {
    thrust::for_each_n(policy, Counting(0), r.count,
                       FindBin{View(records), r.rules, place, what, keys});
    thrust::sort_by_key(policy, keys, keys + r.count, starts);
    const int found = int(
        thrust::copy_if(policy, Counting(0), Counting(r.count), starts, BeginsBin{keys}) - starts);
    thrust::for_each_n(policy, Counting(0), found, FetchKey{keys, starts, fetched.get()});
    return found;
  });
  if (bins == 0) return {};
  std::vector<int> key(bins), start(bins + 1, r.count);
  records.stream->download(key.data(), fetched.get(), sizeof(int) * bins);
  records.stream->download(start.data(), starts, sizeof(int) * bins);
  std::vector<std::pair<int, int>> counts;
  for (int i = 0; i < bins; ++i) counts.emplace_back(key[i] - 1, start[i + 1] - start[i]);
  return counts;
}

GateTally tally_gates(const Records& records, const Reduction& r, int first_word, int gates) {
  return tally_runs<GateTally>(records, r.count,
                               TallyGates{View(records), r.rules, first_word, gates});
}

void add_sums(const Records& records, const Reduction& r, int offset, double* totals) {
  with_thrust(records, [&](const auto& policy) {
    const int blocks = (offset + r.count - 1) / block_runs - offset / block_runs + 1;
    thrust::for_each_n(policy, Counting(0), blocks * r.sums,
                       AddInOrder{View(records), r, offset, totals});
  });
}

}  // namespace klarm::cuda
