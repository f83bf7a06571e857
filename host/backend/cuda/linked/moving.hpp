// One item's work in moving runs between the slots of a batch.
#pragma once

#include "host/backend/cuda/linked/view.hpp"

namespace klarm::cuda::on_device {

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

}  // namespace klarm::cuda::on_device
