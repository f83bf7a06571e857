#include "host/engine/crew.hpp"

#include <fmt/format.h>

#include <future>
#include <thread>

#include "host/build_info.hpp"
#include "host/engine/batch_sizes.hpp"

namespace klarm {

struct Briefing {
  std::string version;
  Node campaign;
  BackendChoice backend = BackendChoice::cpu;
  Precision precision = Precision::single;
  std::optional<int> threads;
};

// With no orders, it sends the rank home.
struct Commission {
  std::optional<Briefing> briefing;  // in a rank's first
  std::optional<Along> along;
  Use use = Use::rows;
  std::vector<Order> orders;
};

struct Report {
  std::vector<Account> accounts;  // by order
  std::string failure;
  bool was_interrupted = false;
};

auto members(Is<Briefing> auto& b) {
  return std::tie(b.version, b.campaign, b.backend, b.precision, b.threads);
}
auto members(Is<Commission> auto& c) { return std::tie(c.briefing, c.along, c.use, c.orders); }
auto members(Is<Report> auto& r) { return std::tie(r.accounts, r.failure, r.was_interrupted); }

namespace {

constexpr double stint_seconds = 1;

// MPI's own waits spin, which would take a core from the threads that simulate.
constexpr std::chrono::microseconds nap(500);

Post::Letter wait_for_letter(Post& post) {
  for (;; std::this_thread::sleep_for(nap)) {
    if (auto letter = post.receive()) return std::move(*letter);
  }
}

std::vector<Account> do_stint(const Workshop& workshop, const Bench& bench,
                              const std::vector<Task>& tasks, const std::vector<Piece>& pieces) {
  const int grain = grain_of(tasks.front().cell.run());
  std::vector<Account> accounts(pieces.size());
  Monitor monitor(workshop.options().stop);
  workshop.simulate(
      bench, tasks, pieces, monitor,
      [&](int piece, Runs runs, const Tally& tally) { accounts[piece].enter(runs, tally, grain); },
      {}, stint_seconds);
  return accounts;
}

class Hand {
 public:
  explicit Hand(Options options) : options_(std::move(options)) {}

  Report answer(const Commission& commission) {
    try {
      if (commission.briefing) take(*commission.briefing);
      return {work(commission), {}, false};
    } catch (const Interrupted&) {
      return {{}, {}, true};
    } catch (const std::exception& error) {
      return {{}, error.what(), false};
    }
  }

 private:
  void take(const Briefing& briefing) {
    if (briefing.version != version)
      throw std::runtime_error(
          fmt::format("it runs klarm {}, and rank 0 runs {}.", version, briefing.version));
    options_.backend = briefing.backend, options_.precision = briefing.precision;
    options_.threads = briefing.threads.value_or(options_.threads);
    benches_along_.reset();
    along_.clear();
    workshop_.emplace(Campaign(briefing.campaign), options_);
    if (briefing.backend == BackendChoice::automatic && workshop_->backend().name() == "reference")
      throw Unavailable("it can compile a kernel neither for a GPU nor for its processors.");
  }

  std::vector<Account> work(const Commission& commission) {
    Workshop& workshop = workshop_.value();
    if (commission.along &&
        std::exchange(along_, encoded(commission.along)) != encoded(commission.along))
      benches_along_.emplace(workshop.benches().campaign(), commission.along);
    Bench& bench = (commission.along ? benches_along_.value() : workshop.benches())[commission.use];
    (void)workshop.backend_of(bench);
    std::vector<Task> tasks;
    std::vector<Piece> pieces;
    for (const Order& order : commission.orders)
      pieces.push_back({static_cast<int>(tasks.size()), order.runs}),
          tasks.push_back(task_from(order, bench));
    return do_stint(workshop, bench, tasks, pieces);
  }

  Options options_;
  std::optional<Workshop> workshop_;
  std::string along_;
  std::optional<Benches> benches_along_;
};

}  // namespace

class Crew::Round {
 public:
  Round(Crew& crew, Workshop& workshop, const Bench& bench, const std::vector<Task>& tasks,
        const Enter& enter)
      : crew_(crew),
        workshop_(workshop),
        bench_(bench),
        tasks_(tasks),
        enter_(enter),
        grain_(grain_of(tasks.front().cell.run())) {}

  void work(const std::vector<Piece>& pieces, const std::function<void()>& tick) {
    for (const Piece& piece : pieces) put_back(piece);
    for (int rank = crew_.size() - 1; rank >= 0; --rank) idle_.push_back(rank);
    for (Stopwatch since_tick; !left_.empty() || std::ssize(idle_) < crew_.size();) {
      for (; !left_.empty() && !idle_.empty(); idle_.pop_back()) commission(idle_.back());
      if (since_tick.seconds() > 0.1)
        Monitor(workshop_.options().stop).advance(0, 0), tick(), since_tick = {};
      if (const auto letter = crew_.post_.receive()) {
        const Stopwatch stopwatch;
        take(letter->from, decoded<Report>(letter->bytes));
        crew_.traffic.bytes_in += letter->bytes.size(),
            crew_.traffic.seconds += stopwatch.seconds();
      } else if (!own_.valid()) {
        std::this_thread::sleep_for(nap);
      } else if (own_.wait_for(nap) == std::future_status::ready) {
        take(0, {own_.get(), {}, false});
      }
    }
  }

 private:
  void put_back(const Piece& piece) {
    left_.emplace(std::pair(piece.task, piece.runs.first), piece.runs.count),
        runs_left_ += piece.runs.count;
  }

  // Returns half of an even share, so that the last ones are small and all ranks end together. A
  // share is made of whole batches, which on a GPU fill the device.
  std::vector<Piece> next_share() {
    const Backend& backend = *bench_.backend;
    const std::uint64_t batch = least_batch_runs(backend, tasks_.front().cell.run());
    const std::uint64_t least_batches = backend.threads() ? 1 : workshop_.options().threads;
    const std::uint64_t wanted =
        batch * std::max(runs_left_ / batch / 2 / crew_.size(), least_batches);
    std::vector<Piece> share;
    for (std::uint64_t taken = 0; taken < wanted && !left_.empty();) {
      const auto [place, count] = *left_.begin();
      const std::uint64_t room = (wanted - taken + grain_ - 1) / grain_ * grain_;
      const Runs runs{place.second, std::min(count, room)};
      left_.erase(left_.begin());
      runs_left_ -= count;
      if (runs.count < count) put_back({place.first, {runs.end(), count - runs.count}});
      share.push_back({place.first, runs});
      taken += runs.count;
    }
    return share;
  }

  // If rank 0 chose its GPUs by itself, a rank whose GPUs do not work may choose its processors.
  [[nodiscard]] BackendChoice backend_of_ranks() const {
    const std::string kind = workshop_.backend().name();
    if (kind == "cuda") return workshop_.options().backend;
    return kind == "cpu" ? BackendChoice::cpu : BackendChoice::reference;
  }

  void commission(int index) {
    Rank& rank = crew_.ranks_[index];
    rank.pieces = next_share();
    if (index == 0) {
      own_ = std::async(std::launch::async, [this, pieces = rank.pieces] {
        return do_stint(workshop_, bench_, tasks_, pieces);
      });
      return;
    }
    const Stopwatch stopwatch;
    Commission commission{{}, bench_.along, bench_.use, {}};
    if (!std::exchange(rank.is_briefed, true)) {
      commission.briefing = {version, workshop_.benches().campaign().root(), backend_of_ranks(),
                             bench_.backend->precision(), crew_.threads};
    }
    for (const Piece& piece : rank.pieces)
      commission.orders.emplace_back(order_for(tasks_[piece.task])).runs = piece.runs;
    const std::string bytes = encoded(commission);
    crew_.post_.send(index, bytes);
    ++crew_.traffic.exchanges, crew_.traffic.bytes_out += bytes.size(),
        crew_.traffic.seconds += stopwatch.seconds();
  }

  void take(int rank, const Report& report) {
    const std::vector<Piece> pieces = std::exchange(crew_.ranks_.at(rank).pieces, {});
    idle_.push_back(rank);
    if (report.was_interrupted) throw Interrupted();
    if (!report.failure.empty())
      throw std::runtime_error(fmt::format("rank {} failed: {}", rank, report.failure));
    for (std::size_t i = 0; i < pieces.size(); ++i) {
      std::uint64_t done = pieces[i].runs.count;
      for (const Runs& runs : report.accounts.at(i).missing(pieces[i].runs, grain_))
        put_back({pieces[i].task, runs}), done -= runs.count;
      enter_(pieces[i].task, report.accounts[i], static_cast<double>(done));
    }
  }

  Crew& crew_;
  Workshop& workshop_;
  const Bench& bench_;
  const std::vector<Task>& tasks_;
  const Enter& enter_;
  int grain_;
  std::map<std::pair<int, std::uint64_t>, std::uint64_t> left_;  // counts, by task and first run
  std::uint64_t runs_left_ = 0;
  std::vector<int> idle_;
  std::future<std::vector<Account>> own_;
};

void Crew::work(Workshop& workshop, const Bench& bench, const std::vector<Task>& tasks,
                const std::vector<Piece>& pieces, const std::function<void()>& tick,
                const Enter& enter) {
  Round(*this, workshop, bench, tasks, enter).work(pieces, tick);
}

Crew::~Crew() {
  for (int rank = 1; rank < size(); ++rank) {
    while (!ranks_[rank].pieces.empty()) ranks_[wait_for_letter(post_).from].pieces.clear();
    post_.send(rank, encoded(Commission()));
  }
}

void serve(Post& post, Options options) {
  Hand hand(std::move(options));
  for (;;) {
    const auto commission = decoded<Commission>(wait_for_letter(post).bytes);
    if (commission.orders.empty()) return;
    post.send(0, encoded(hand.answer(commission)));
  }
}

}  // namespace klarm
