#include "tests/support/ranks.hpp"

#include <deque>
#include <thread>

#include "host/engine/crew.hpp"

namespace klarm::test {
namespace {

// Ranks as threads of this process.
class Boxes {
 public:
  class Rank : public Post {
   public:
    Rank(Boxes& boxes, int own) : boxes_(boxes), own_(own) {}

    [[nodiscard]] int size() const override { return static_cast<int>(boxes_.letters_.size()); }
    void send(int to, const std::string& bytes) override {
      const std::lock_guard lock(boxes_.mutex_);
      boxes_.letters_[to].push_back({own_, bytes}), ++sent;
    }
    std::optional<Letter> receive() override {
      const std::lock_guard lock(boxes_.mutex_);
      std::deque<Letter>& own = boxes_.letters_[own_];
      if (own.empty()) return std::nullopt;
      Letter letter = own.front();
      return own.pop_front(), letter;
    }
    int sent = 0;

   private:
    Boxes& boxes_;
    int own_;
  };

  explicit Boxes(int ranks) : letters_(ranks) {}

 private:
  std::mutex mutex_;
  std::vector<std::deque<Post::Letter>> letters_;
};

}  // namespace

Results run_on_threads_as_ranks(const Campaign& campaign, int ranks, Options first,
                                const Options& others) {
  Boxes boxes(ranks);
  std::vector<std::jthread> threads;
  for (int rank = 1; rank < ranks; ++rank) {
    threads.emplace_back([&, rank] {
      Boxes::Rank post(boxes, rank);
      serve(post, others);
      EXPECT_GT(post.sent, 0) << "rank " << rank << " had no work";
    });
  }
  Boxes::Rank post(boxes, 0);
  Crew crew(post);
  first.crew = &crew;
  return run(campaign, first);
}

}  // namespace klarm::test
