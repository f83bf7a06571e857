#include "host/theory/run_length.hpp"

#include <mutex>

#include "host/theory/walk.hpp"

namespace klarm {
namespace {

constexpr double same_law = 1e-8;
constexpr double extinct = -70;  // ln of a share of survivors that no longer matters
constexpr double most_products = 4e8;

// advance(spell, is it unlike the last, most steps) takes some steps, or gives nothing.
struct Stride {
  std::int64_t steps;
  Odds odds;
};
template <class Advance>
std::optional<RunLength> follow(Timeline& timeline, const LengthQuestion& q,
                                const Advance& advance) {
  RunLength law;
  const Spell* last = nullptr;
  double log_left = 0;
  while (law.steps() < q.horizon) {
    const std::int64_t k = law.steps() + 1;
    if (log_left < extinct) {
      law.add(q.horizon - law.steps(), {1, 0});
      break;
    }
    const Spell* spell = timeline.at(k);
    if (spell == nullptr || !spell->is_white) return std::nullopt;
    const std::int64_t end = std::min(spell->end, q.horizon + 1);
    if (k < q.detector.start || !has_reading(q.detector, *spell)) {
      law.add((k < q.detector.start ? std::min<std::int64_t>(end, q.detector.start) : end) - k,
              {0, 1});
      continue;
    }
    const bool is_new = last == nullptr || (last != spell && !spell->is_like(*last, same_law));
    if (is_new) last = spell;
    const std::optional<Stride> stride = advance(*spell, is_new, end - k);
    if (!stride) return std::nullopt;
    law.add(stride->steps, stride->odds);
    if (k >= q.onset) log_left += law.log_survival(k, law.steps());
  }
  return law;
}

std::optional<RunLength> without_memory(Timeline& timeline, const LengthQuestion& q) {
  std::optional<Odds> odds;
  return follow(timeline, q, [&](const Spell& spell, bool is_new, std::int64_t steps) {
    if (is_new) odds = alarm_odds(q.detector, spell, q.level);
    return odds ? std::optional(Stride{steps, *odds}) : std::nullopt;
  });
}

// A later law may call for a finer or a wider grid, which then leaves `grid` changed.
std::optional<RunLength> on_grid(Timeline& timeline, const LengthQuestion& q, Walk::Grid& grid,
                                 double& products) {
  std::optional<Walk> walk;
  return follow(timeline, q,
                [&](const Spell& spell, bool is_new, std::int64_t steps) -> std::optional<Stride> {
                  if (is_new) {
                    const auto increment = Increment::of(q.detector, spell, q.is_twin);
                    if (!increment || (grid.widen_for(*increment) && walk)) return std::nullopt;
                    if (!walk) walk = Walk::on(q.detector, q.level, grid);
                    if (!walk) return std::nullopt;
                    products += walk->meet(*increment);
                  }
                  if ((products += walk.value().products()) > most_products) return std::nullopt;
                  const Odds odds = walk->step();
                  return Stride{walk->is_settled() ? steps : 1, odds};
                });
}

bool agree(const RunLength& a, const RunLength& b, const LengthQuestion& q) {
  const auto are_close = [](double x, double y) { return std::abs(x - y) <= 5e-5 * std::abs(y); };
  return are_close(a.capped_mean(q.onset, q.horizon), b.capped_mean(q.onset, q.horizon)) &&
         are_close(a.alarm_within(q.onset, q.horizon), b.alarm_within(q.onset, q.horizon)) &&
         are_close(a.alarm_within(1, q.onset - 1), b.alarm_within(1, q.onset - 1));
}

// A smooth law is resolved by the first grid. One with an edge is refined until two grids agree.
std::optional<RunLength> of_walk(Timeline& timeline, const LengthQuestion& q) {
  Walk::Grid grid;
  std::optional<RunLength> coarser;
  for (double products = 0;;) {
    const Walk::Grid before = grid;
    std::optional<RunLength> law = on_grid(timeline, q, grid, products);
    if (!law && (grid == before || products > most_products)) return std::nullopt;
    if (!law) continue;
    if (!grid.edge || (coarser && agree(*coarser, *law, q))) return law;
    coarser = std::move(law), grid.fineness *= 2;
  }
}

// A first look at the laws of a walk's increments, which costs far less than following it.
struct Outlook {
  bool is_hopeless = false;     // an unknown law comes while survivors are left
  std::vector<double> numbers;  // all that the answer rests on, unless the laws are very many
};

Outlook look_ahead(Timeline& timeline, const LengthQuestion& q) {
  constexpr std::size_t most_numbers = 2048;
  Outlook outlook{false, Walk::numbers_of(q.detector)};
  std::vector<double>& numbers = outlook.numbers;
  numbers.insert(numbers.end(), {q.level, double(q.onset), double(q.horizon)});
  std::optional<Increment> law;
  double log_left = 0;  // of those whose statistic never rises
  const auto note = [&](const Spell& spell, bool is_new, std::int64_t steps) {
    if (is_new) law = Increment::of(q.detector, spell, q.is_twin);
    if (!law || numbers.size() > most_numbers) return std::optional<Stride>();
    numbers.insert(numbers.end(), {double(spell.first), double(steps), law->mean, law->deviation,
                                   law->scale, law->edge, law->freedom, law->noncentrality});
    if (spell.end > q.onset) log_left += double(steps) * std::log(law->below(0));
    return std::optional(Stride{steps, {0, 1}});
  };
  if (follow(timeline, q, note)) return outlook;
  return {numbers.size() <= most_numbers && log_left > extinct, {}};
}

// The scenarios of a campaign and the points of a sweep mostly ask the same.
std::optional<RunLength> of_walk_once(Timeline& timeline, const LengthQuestion& q) {
  constexpr std::size_t most_answers = 256;
  static std::mutex mutex;
  static std::map<std::vector<double>, std::optional<RunLength>> answers;
  const Outlook outlook = look_ahead(timeline, q);
  if (outlook.is_hopeless) return std::nullopt;
  if (outlook.numbers.empty()) return of_walk(timeline, q);
  if (const std::lock_guard lock(mutex); answers.contains(outlook.numbers))
    return answers.at(outlook.numbers);
  const std::optional<RunLength> answer = of_walk(timeline, q);
  const std::lock_guard lock(mutex);
  if (answers.size() >= most_answers) answers.clear();
  return answers[outlook.numbers] = answer;
}

}  // namespace

void RunLength::add(std::int64_t steps, Odds odds) {
  const double decay = odds.alarm < 0.5 ? std::log1p(-std::max(odds.alarm, 0.0))
                                        : std::log(std::max(odds.quiet, 1e-300));
  pieces_.push_back({steps_ + 1, steps_ + 1 + steps, decay});
  steps_ += steps;
}

template <class Visit>
void RunLength::for_pieces(std::int64_t first, std::int64_t last, const Visit& visit) const {
  for (auto piece = std::ranges::upper_bound(pieces_, first, {}, &Piece::end);
       piece != pieces_.end() && piece->first <= last && first <= last; ++piece) {
    visit(static_cast<double>(std::min(piece->end, last + 1) - std::max(piece->first, first)),
          piece->decay);
  }
}

double RunLength::log_survival(std::int64_t first, std::int64_t last) const {
  double sum = 0;
  for_pieces(first, last, [&](double steps, double decay) { sum += steps * decay; });
  return sum;
}

double RunLength::capped_mean(std::int64_t first, std::int64_t last) const {
  double mean = 1, log_left = 0;
  for_pieces(first, last, [&](double steps, double decay) {
    mean += std::exp(log_left + decay) *
            (decay < 0 ? std::expm1(steps * decay) / std::expm1(decay) : steps);
    log_left += steps * decay;
  });
  return mean;
}

double RunLength::quantile(std::int64_t first, std::int64_t last, double chance) const {
  double taken = 0, to_go = std::log1p(-chance);
  for_pieces(first, last, [&](double steps, double decay) {
    if (to_go >= 0) return;
    const bool gets_there = steps * decay <= to_go;
    taken += gets_there ? std::ceil(to_go / decay) : steps;
    to_go = gets_there ? 0 : to_go - steps * decay;
  });
  return taken;
}

std::optional<RunLength> run_length(Timeline& timeline, const LengthQuestion& question) {
  const Detector& detector = question.detector;
  if (detector.hypothesis.span().length() > 1) return std::nullopt;
  if (is_memoryless(detector)) return without_memory(timeline, question);
  return Walk::describes(detector) ? of_walk_once(timeline, question) : std::nullopt;
}

}  // namespace klarm
