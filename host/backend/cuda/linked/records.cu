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

  KLARM_ANYWHERE void operator()(int /*which*/, int slot, RunCounts& counts) const {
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

struct TallyWatch {
  View view;
  Reduction r;

  KLARM_ANYWHERE void operator()(int watch, int slot, WatchTally& tally) const {
    const WatchRecord record = view.record(r.watch_places[watch], slot);
    if (view.whole(word::broken, slot) == 0) tally.add(r.rules, record);
  }
};

struct TallyPair {
  View view;
  Reduction r;

  KLARM_ANYWHERE void operator()(int pair, int slot, PairTally& tally) const {
    const WatchPlace* places = r.watch_places + r.watches + 2 * pair;
    const WatchRecord later = view.record(places[0], slot), earlier = view.record(places[1], slot);
    if (view.whole(word::broken, slot) == 0) tally.add(r.rules, later, earlier);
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

  KLARM_ANYWHERE void operator()(int /*which*/, int slot, GateTally& tally) const {
    if (view.whole(word::broken, slot) != 0 || !rules.counts(view.whole(word::onset, slot))) return;
    tally.add_run(0, gates, [&](int gate, int which) {
      return view.whole(first_word + gate * word::per_gate + which, slot);
    });
  }
};

// `partial` is [share][tally]. Neighbouring items read neighbouring runs.
template <class T, class AddRun>
struct Gather {
  AddRun add_run;
  T* partial;
  int count, tallies, shares;

  KLARM_ANYWHERE void operator()(int item) const {
    const int which = item / shares, share = item % shares;
    T tally;
    for (int slot = share; slot < count; slot += shares) add_run(which, slot, tally);
    partial[share * tallies + which] = tally;
  }
};

template <class T>
struct Fold {
  T* partial;
  int items, kept;

  KLARM_ANYWHERE void operator()(int item) const {
    T tally = partial[item];
    for (int other = item + kept; other < items; other += kept) tally.add(partial[other]);
    partial[item] = tally;
  }
};

// Several tallies of the same runs. One is hundreds of bytes, and a library's reduction of such a
// type takes nvcc minutes. So an item tallies a share of the runs, and then the shares are folded.
template <class T, class AddRun>
std::vector<T> tally_runs(const Records& records, int count, int tallies, AddRun add_run) {
  constexpr int least_runs = 64, fold = 8, most_items = 1 << 16;
  std::vector<T> totals(tallies);
  if (tallies == 0) return totals;
  int shares = std::min((count - 1) / least_runs, most_items / tallies) + 1;
  const auto room = borrow<T>(records, std::size_t(shares) * tallies);
  T* partial = room.get();
  with_thrust(records, [&](const auto& policy) {
    thrust::for_each_n(policy, Counting(0), shares * tallies,
                       Gather<T, AddRun>{add_run, partial, count, tallies, shares});
    for (int kept = 0; shares > 1; shares = kept) {
      kept = (shares - 1) / fold + 1;
      thrust::for_each_n(policy, Counting(0), kept * tallies,
                         Fold<T>{partial, shares * tallies, kept * tallies});
    }
  });
  records.stream->download(totals.data(), partial, sizeof(T) * tallies);
  return totals;
}

// A parallel reduction of doubles would depend on the device, so one item adds up one sum of one
// block, in the order of its runs. They are first laid out as [run of the block][item], so that
// neighbouring items read neighbouring memory. What does not count is 0.
struct Columns {
  double* terms;
  int items, skipped;  // the runs of the first block that lie before the batch
};

struct LayOutSums {
  View view;
  Reduction r;
  Columns to;

  KLARM_ANYWHERE void operator()(int slot) const {
    const int block = (to.skipped + slot) / block_runs,
              place = block == 0 ? slot : (to.skipped + slot) % block_runs;
    const bool counts =
        view.whole(word::broken, slot) == 0 && r.rules.counts(view.whole(word::onset, slot));
    double* row = to.terms + std::size_t(place) * to.items + std::size_t(block) * r.sums;
    for (int i = 0; i < r.sums; ++i) row[i] = counts ? view.sum(i, slot) : 0;
  }
};

struct AddInOrder {
  Reduction r;
  Columns from;
  double* totals;

  KLARM_ANYWHERE void operator()(int item) const {
    constexpr int ahead = 32;  // loads in flight
    const int begin = item / r.sums * block_runs - from.skipped, end = begin + block_runs,
              runs = (end < r.count ? end : r.count) - (begin > 0 ? begin : 0);
    double* total = totals + 2 * std::size_t(item);
    double sum = total[0], squares = total[1];
    for (int first = 0; first < runs; first += ahead) {
      double values[ahead];
      for (int i = 0; i < ahead; ++i)
        values[i] = first + i < runs ? from.terms[std::size_t(first + i) * from.items + item] : 0;
      for (const double value : values) sum += value, squares += value * value;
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
  return tally_runs<RunCounts>(records, r.count, 1, CountRun{View(records), r})[0];
}

std::vector<WatchTally> tally_watches(const Records& records, const Reduction& r) {
  return tally_runs<WatchTally>(records, r.count, r.watches, TallyWatch{View(records), r});
}

std::vector<PairTally> tally_pairs(const Records& records, const Reduction& r) {
  return tally_runs<PairTally>(records, r.count, r.pairs, TallyPair{View(records), r});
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
  return tally_runs<GateTally>(records, r.count, 1,
                               TallyGates{View(records), r.rules, first_word, gates})[0];
}

void add_sums(const Records& records, const Reduction& r, int offset, double* totals) {
  const int skipped = offset % block_runs,
            items = ((skipped + r.count - 1) / block_runs + 1) * r.sums;
  const auto terms = borrow<double>(records, std::size_t(items) * std::min(r.count, block_runs));
  const Columns columns{terms.get(), items, skipped};
  with_thrust(records, [&](const auto& policy) {
    thrust::for_each_n(policy, Counting(0), r.count, LayOutSums{View(records), r, columns});
    thrust::for_each_n(
        policy, Counting(0), items,
        AddInOrder{r, columns, totals + 2 * std::size_t(offset / block_runs) * r.sums});
  });
}

}  // namespace klarm::cuda
