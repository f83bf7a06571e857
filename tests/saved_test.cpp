// However a campaign is stopped, extended or cut up, it gives the rows of one go.
#include <csignal>
#include <deque>
#include <random>
#include <thread>

#include "host/engine/crew.hpp"
#include "host/output/pivot.hpp"
#include "host/store/folder.hpp"
#include "host/store/job.hpp"
#include "host/store/saved.hpp"
#include "tests/support/child.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;

const std::string bias_and_two_detectors =
    "[parameters]\nq = [1, 3]\n" + tracker +
    "[[fault]]\ntype = 'anomaly'\nshift = 'q'\nonset = 9\n"
    "[[detector]]\ntype = 'chi2'\ncalibrate = { false_alarm = [0.01, 0.1] }\n"
    "[[detector]]\ntype = 'cusum'\nshift = 2\ncalibrate = { false_alarm = 0.01 }\n"
    "[run]\nruns = 30001\ncalibration_runs = 20000\nhorizon = 40\n";
// With calibration, pairs, quantiles, real sums and series.
const std::string plain_study = bias_and_two_detectors + "series = ['nees', 'detected']\n";
const std::string rare_study =
    "[model]\nR = 1\n[[fault]]\ntype = 'anomaly'\nshift = 2\n[[detector]]\ntype = 'cusum'\nshift = "
    "2\n"
    "calibrate = { arl = [50, 1e5] }\n[run]\nruns = 23000\ncalibration_runs = 9000\n"
    "until_alarm = true\nmethod = 'rare'\n";
const std::string solved_study =
    bias_and_two_detectors + "solve = { parameter = 'q', miss = 0.5 }\n";
const std::string sharpened_study =
    bias_and_two_detectors + "metrics = ['miss']\nrelative_error = { miss = 0.02 }\n";

class Saved : public testing::Test {
 protected:
  Saved() { write_file(file_, plain_study); }

  [[nodiscard]] fs::path at(const std::string& name) const { return scratch_.path() / name; }
  static std::string one_go(const std::string& text, const Overrides& overrides = {}) {
    return tables_of(run(campaign(text, overrides), cpu()));
  }
  [[nodiscard]] std::string saved_in(const std::string& name) const {
    return tables_of(open_results(at(name)));
  }
  Results run_into(const std::string& name, const std::string& text,
                   const Overrides& overrides = {}, Saving saving = {}) {
    Options options = cpu();
    options.on_warning = [&](const std::string& warning) { warnings_ += warning; };
    saving.out = at(name);
    return run(campaign(text, overrides), options, saving);
  }
  [[nodiscard]] Names command(const std::string& runs, const char* program = "klarm") const {
    return {build_dir / program,
            "run",
            file_,
            "--backend",
            "cpu",
            "--precision",
            "single",
            "--runs",
            runs,
            "-o",
            at("out")};
  }
  [[nodiscard]] std::uint64_t saved_steps() const {
    const auto checkpoint = parse_checkpoint(read_file(at("out/checkpoint")).value_or(""), "");
    return checkpoint ? checkpoint->ledger.find<Effort>(entry::effort).value().steps : 0;
  }

  ScratchFolder scratch_;
  fs::path file_ = at("study.toml");
  std::string warnings_;
};

TEST_F(Saved, FiftyKillsChangeNothing) {
  const Results whole = run(campaign(plain_study, {"3e6", {}, {}}), cpu());
  Names words = command("3e6");
  words.insert(words.end(), {"--save-every", "0", "--threads", "2"});
  std::mt19937 random(1);
  std::set<std::uint64_t> stages;
  for (int kill = 0; kill < 50; ++kill) {
    // Most come soon after a save, which a slow machine would not reach in any fixed time.
    const std::uint64_t before = saved_steps();
    Child child(words);
    if (kill % 3 == 0 && before < whole.run.steps / 2) {
      ASSERT_TRUE(eventually([&] { return saved_steps() > before; }));
    }
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 30'000));
    child.signal(SIGKILL);
    EXPECT_THAT(child.wait().err, testing::IsEmpty());
    stages.insert(saved_steps());
  }
  EXPECT_GT(stages.size(), 5);
  ASSERT_EQ(Child(words).wait().status, 0);
  EXPECT_EQ(saved_in("out"), tables_of(whole));
  EXPECT_EQ(open_results(at("out")).run.steps, whole.run.steps)
      << "work that was saved has been done again";
}

TEST_F(Saved, AStopAtEverySaveChangesNothing) {
  for (int i = 0; const std::string& text : {rare_study, solved_study, sharpened_study}) {
    const Saving saving{.out = at(std::to_string(i++)), .seconds = 0};
    std::optional<Results> results;
    int stops = 0;
    for (; !results; ++stops) {
      const auto saved = [&] { return read_file(*saving.out / "checkpoint").value_or("").size(); };
      std::atomic<bool> stop = false;
      const std::jthread watcher([&, before = saved()](const std::stop_token& done) {
        while (!done.stop_requested() && saved() == before) std::this_thread::yield();
        stop = stops < 12;
      });
      Options options = cpu();
      options.stop = &stop;
      try {
        results = run(campaign(text), options, saving);
      } catch (const Interrupted&) {
        continue;
      }
    }
    EXPECT_GT(stops, 1) << text;
    EXPECT_EQ(tables_of(*results), one_go(text)) << text;
  }
}

TEST_F(Saved, MoreRunsExtend) {
  for (int i = 0;
       const std::string& text : {plain_study, rare_study, solved_study, sharpened_study}) {
    const std::string name = std::to_string(i++);
    for (const char* runs : {"100", "5000", "15000"}) run_into(name, text, {runs, {}, {}});
    EXPECT_EQ(tables_of(run_into(name, text)), one_go(text)) << text;
  }
  const std::uint64_t steps = open_results(at("0")).run.steps;
  EXPECT_EQ(run_into("0", plain_study).run.steps, steps);
  EXPECT_THAT(refusal_of([&] {
                run_into("0", plain_study, {"9000", {}, {}});
              }),
              HasSubstr("30,001 have been begun"));
}

TEST_F(Saved, ExtendingKeepsTheThresholds) {
  const std::string text = replace_all(plain_study, "calibration_runs = 20000", "");
  run_into("out", text, {"5000", {}, {}});
  EXPECT_EQ(tables_of(run_into("out", text)), one_go(text + "calibration_runs = 5000"));
}

TEST_F(Saved, AnotherCampaignIsRefusedWithWhatChanged) {
  const auto run_file = [&](const std::string& F, const std::string& R, Saving saving = {}) {
    write_file(at("F.csv"), F), saving.out = at("out");
    write_file(file_,
               replace_all(replace_all(plain_study, "F = \"[1 1; 0 1]\"", "F = { file = 'F.csv' }"),
                           "R = 1", R));
    return refusal_of([&] { run(Campaign(read_toml(file_)), cpu(), saving); });
  };
  ASSERT_EQ(run_file("1,1\n0,1", "R = 1"), "accepted");
  const std::string before = read_file(at("out/checkpoint")).value();
  EXPECT_THAT(run_file("1,2\n0,1", "R = 1"),
              HasSubstr("model.F.file is still \"F.csv\", but its contents differ"));
  EXPECT_THAT(run_file("1,1\n0,1", "R = 2"),
              AllOf(HasSubstr("model.R was 1, and is 2"), HasSubstr("--overwrite")));
  EXPECT_EQ(read_file(at("out/checkpoint")), before);
  EXPECT_EQ(run_file("1,0;1\r\n0;1\r\n", "R = 1.0 # the same"), "accepted");
  EXPECT_THAT(
      refusal_of([&] { run(Campaign(read_toml(file_)), cpu(Precision::twice), {at("out")}); }),
      HasSubstr("in single precision"));
  EXPECT_EQ(run_file("1,1\n0,1", "R = 2", {.overwrites = true, .seconds = 1e6}), "accepted");
  EXPECT_EQ(saved_in("out"), one_go(replace_all(plain_study, "R = 1", "R = 2")));
  EXPECT_FALSE(fs::exists(at("out/checkpoint.previous")));
}

TEST_F(Saved, ADamagedCheckpointGivesWayToTheOneBefore) {
  run_into("out", plain_study, {"5000", {}, {}}), run_into("out", plain_study, {"9000", {}, {}});
  const auto damage = [&](const char* name) {
    std::string bytes = read_file(at(name)).value();
    bytes[bytes.size() / 2] ^= 1, write_file(at(name), bytes);
  };
  damage("out/checkpoint");
  EXPECT_EQ(tables_of(run_into("out", plain_study)), one_go(plain_study));
  EXPECT_THAT(warnings_, HasSubstr("is damaged. The one before it is used"));
  EXPECT_TRUE(fs::exists(at("out/checkpoint.damaged")));
  damage("out/checkpoint"), damage("out/checkpoint.previous");
  EXPECT_THAT(refusal_of([&] { run_into("out", plain_study); }),
              HasSubstr("no sound one before it"));
  write_file(at("out/checkpoint"), sealed("klarm checkpoint 999\n"));
  EXPECT_THAT(refusal_of([&] { run_into("out", plain_study); }), HasSubstr("a later one"));
  write_file(at("mine/results.csv"), "not klarm's");
  EXPECT_THAT(refusal_of([&] { run_into("mine", plain_study); }), HasSubstr("no checkpoint"));
}

TEST_F(Saved, AFullDiskLeavesTheLastGoodState) {
  ASSERT_EQ(Child(command("5000")).wait().status, 0);
  const auto state = [&] {
    return read_file(at("out/checkpoint")).value() + read_file(at("out/results.json")).value();
  };
  const std::string before = state();
  Names limited = {"/bin/sh", "-c", "ulimit -f 4 && exec \"$@\"", "sh"};
  std::ranges::copy(command("30001"), std::back_inserter(limited));
  const Finished finished = Child(limited).wait();
  EXPECT_EQ(finished.status, 1);
  EXPECT_THAT(finished.err, AllOf(HasSubstr("cannot write"), HasSubstr("Make room on the disk")));
  EXPECT_EQ(state(), before);
  EXPECT_FALSE(fs::exists(at("out/checkpoint.new")));
}

TEST_F(Saved, SignalsSaveAndALockKeepsOthersOut) {
  run_into("out", plain_study);
  Names words = command("1e11");
  words.insert(words.end(), {"--save-every", "1e6"});
  for (const int signal : {SIGINT, SIGTERM}) {
    const std::uint64_t before = saved_steps();
    fs::remove(at("out/lock"));
    Child child(words);
    ASSERT_TRUE(eventually([&] { return fs::exists(at("out/lock")); }));
    ASSERT_TRUE(eventually([&] {  // rows change only at the end of a round
      child.signal(SIGUSR1);
      return saved_steps() > before + 10'000'000 && open_results(at("out")).rows.at(0).runs > 30001;
    }));
    EXPECT_THAT(refusal_of([&] { run_into("out", plain_study); }), HasSubstr("another klarm"));
    child.signal(signal);
    const Finished finished = child.wait();
    EXPECT_EQ(finished.status, 130);
    EXPECT_THAT(finished.err, HasSubstr("carries on"));
    const Results so_far = open_results(at("out"));
    EXPECT_FALSE(so_far.run.is_complete);
    EXPECT_GT(so_far.rows.at(0).runs, 30001);
  }
}

TEST_F(Saved, ShowPrintsWhatRunPrinted) {
  for (int i = 0; const std::string& text : {plain_study, rare_study, solved_study}) {
    const Results results = run_into(std::to_string(i), text),
                  shown = open_results(at(std::to_string(i++)));
    for (const Format format :
         {Format::table, Format::json, Format::csv, Format::markdown, Format::latex})
      EXPECT_EQ(printed(shown, format), printed(results, format));
  }
  for (const std::string& text :
       {std::string("{\"format\": 1}"), std::string("[model]"), std::string(1'000'000, '[')})
    EXPECT_THAT(refusal_of([&] { parse_results(text, "f"); }),
                HasSubstr("not a file of klarm's results"));
  EXPECT_THAT(refusal_of([&] { parse_results("{\"format\": 2, \"rows\": [{}]}", "f"); }),
              HasSubstr("a later one"));
}

TEST_F(Saved, AGridHasEachRowInItsPlace) {
  const Results results = run(campaign(plain_study), cpu());
  const Pivot grid = pivot(results, {"miss", {"q"}, {"detector"}});
  EXPECT_EQ(grid.row_dimensions, (Names{"target", "q"}));
  ASSERT_EQ(grid.cells.size(), 6);
  for (const auto& [place, row] : grid.cells) {
    EXPECT_EQ(row->metric, "miss");
    EXPECT_EQ(row->target, place.first < 2 ? 0.01 : 0.1);
    EXPECT_EQ(row->parameters[0].second, place.first % 2 == 0 ? 1 : 3);
    EXPECT_EQ(row->detector, place.second == 0 ? "chi2" : "cusum");
  }
  for (const auto& [format, sign] : {std::pair{Format::table, "target   q   chi2"},
                                     {Format::csv, "target,q,chi2,chi2 stderr,"},
                                     {Format::json, "\"columns\":[{\"detector\":\"chi2\"}"},
                                     {Format::latex, "target & q & chi2 & cusum"}}) {
    std::ostringstream out;
    print(grid, {out, format});
    EXPECT_THAT(out.str(), HasSubstr(sign));
  }
  EXPECT_THAT(refusal_of([&] {
                pivot(results, {"misss", {}, {}});
              }),
              HasSubstr("Did you mean miss?"));
  EXPECT_THAT(refusal_of([&] {
                pivot(results, {"miss", {"detectors"}, {}});
              }),
              HasSubstr("Did you mean detector?"));
}

TEST_F(Saved, EveryFormatOpensWhole) {
  int formats = 0;
  for (const fs::path& sample : fs::directory_iterator(source_dir / "tests/formats")) {
    const fs::path own = at(std::to_string(++formats));
    fs::copy(sample, own, fs::copy_options::recursive);
    const Results old = open_results(own / "folder");
    const auto again = [&](const char* runs, const Saving& saving) {
      return run(Campaign(read_toml(own / "campaign.toml"), {runs, {}, {}}), cpu(std::nullopt),
                 saving);
    };
    const Results resumed = again("5000", {own / "folder"}),
                  extended = again("6000", {own / "folder"}),
                  fresh = again("100", {.thresholds = own / "thresholds.json"});
    EXPECT_EQ(resumed.run.steps, old.run.steps);
    EXPECT_EQ(std::pair(resumed.differences.size(), resumed.series.size()),
              std::pair(old.differences.size(), old.series.size()));
    ASSERT_EQ(resumed.rows.size(), old.rows.size());
    for (std::size_t i = 0; i < old.rows.size(); ++i) {
      EXPECT_DOUBLE_EQ(resumed.rows[i].estimate.value().value, old.rows[i].estimate.value().value);
      EXPECT_GT(extended.rows[i].runs, old.rows[i].runs);
      EXPECT_EQ(extended.rows[i].threshold, old.rows[i].threshold);
      EXPECT_EQ(fresh.rows[i].threshold, old.rows[i].threshold);
    }
  }
  EXPECT_GE(formats, 1);
}

class Shards : public Saved {
 protected:
  std::string merged(const Names& names) {
    std::vector<fs::path> folders;
    for (const std::string& name : names) folders.push_back(at(name));
    Options options = cpu(std::nullopt);
    options.toolchain.compiler = std::nullopt, options.toolchain.cache = at("no kernels");
    return refusal_of([&] { merge(folders, options, {.out = at("all"), .overwrites = true}); });
  }
};

TEST_F(Shards, SevenMergeInAnyOrder) {
  for (const std::string& text : {plain_study, rare_study}) {
    calibrate(campaign(text), cpu(), {at("thresholds.json")});
    EXPECT_FALSE(fs::exists(at("thresholds.json.progress")));
    Names names;
    for (int i = 0; i < 7; ++i) {
      run_into(names.emplace_back(std::to_string(i)), text, {},
               {.thresholds = i % 3 > 0 ? std::optional(at("thresholds.json")) : std::nullopt,
                .overwrites = true,
                .shard = Shard{i, 7}});
    }
    const std::string whole = one_go(text);
    std::mt19937 random(1);
    for (int order = 0; order < 3; ++order) {
      std::ranges::shuffle(names, random);
      ASSERT_EQ(merged(names), "accepted");
      EXPECT_EQ(saved_in("all"), whole);
    }
    EXPECT_EQ(tables_of(run_into("all", text, {"40000", {}, {}})), one_go(text, {"40000", {}, {}}));
  }
}

TEST_F(Shards, MergeNamesWhatIsWrong) {
  for (const int i : {0, 3})
    run_into(fmt::format("part{}", i + 1), plain_study, {}, {.shard = Shard{i, 7}});
  run_into("seed", plain_study, {{}, "2", {}}, {.shard = Shard{1, 7}});
  run_into("runs", plain_study, {"9000", {}, {}}, {.shard = Shard{1, 7}});
  run_into("eighth", plain_study, {}, {.shard = Shard{1, 8}});
  run(campaign(plain_study), cpu(Precision::twice), {.out = at("double"), .shard = Shard{4, 7}});
  const std::atomic<bool> stop = true;
  Options stopped = cpu();
  stopped.stop = &stop;
  EXPECT_THROW(run(campaign(plain_study), stopped, {.out = at("begun"), .shard = Shard{5, 7}}),
               Interrupted);
  fs::copy(at("part4"), at("copy"));
  const std::string message =
      merged({"part1", "part4", "copy", "seed", "runs", "eighth", "double", "begun", "nothing"});
  for (const char* words :
       {"copy repeats", "run.seed was 1, and is 2", "run.runs was 30001, and is 9000",
        "eighth is shard 2/8", "double has another precision", "begun, shard 6/7, is not finished",
        "nothing has no checkpoint", "missing: 2-3,7."})
    EXPECT_THAT(message, HasSubstr(words));
  EXPECT_FALSE(fs::exists(at("all")));
}

TEST_F(Shards, RefuseWhatCannotBeCutUp) {
  for (const char* text : {"0/3", "4/3", "3", "1/", "1/3x", "-1/3", "1/99999999999"})
    EXPECT_THAT(refusal_of([&] { parse_shard(text); }), HasSubstr("I from 1")) << text;
  for (const std::string& text : {solved_study, sharpened_study, plain_study + "max_seconds = 9"})
    EXPECT_THAT(refusal_of([&] {
                  run_into("out", text, {}, {.shard = Shard{0, 2}});
                }),
                HasSubstr("does not go with --shard"));
  run_into("out", plain_study, {}, {.shard = Shard{0, 2}});
  EXPECT_THAT(refusal_of([&] {
                run_into("out", plain_study, {}, {.shard = Shard{1, 2}});
              }),
              HasSubstr("holds shard 1/2"));
  EXPECT_THAT(refusal_of([&] {
                run_into("out", plain_study, {"1e5", {}, {}}, {.shard = Shard{0, 2}});
              }),
              HasSubstr("merge them"));

  EXPECT_THAT(refusal_of([&] { calibrate(campaign(plain_study), cpu(), {file_}); }),
              HasSubstr("--overwrite"));
  calibrate(campaign(plain_study), cpu(), {at("t.json")});
  const auto with_thresholds = [&](const std::string& text) {
    return refusal_of([&] { run(campaign(text), cpu(), {.thresholds = at("t.json")}); });
  };
  EXPECT_EQ(with_thresholds(replace_all(plain_study, "onset = 9", "onset = 7")), "accepted");
  EXPECT_THAT(with_thresholds(replace_all(plain_study, "R = 1", "R = 2")),
              HasSubstr("model.R was 1, and is 2"));
  write_file(at("t.json"),
             replace_all(read_file(at("t.json")).value(), "\"threshold\": ", "\"threshold\": 1"));
  EXPECT_THAT(with_thresholds(plain_study), HasSubstr("has been edited"));
}

// With a stand-in for sbatch that runs each job at once.
TEST_F(Shards, TheSlurmScriptGivesTheWhole) {
  write_file(at("bin/sbatch"), R"(#!/usr/bin/env bash
tasks=1
while [[ $1 == --* ]]; do
  [[ $1 != --array=* ]] || tasks=${1#--array=1-}
  shift
done
for i in $(seq "$tasks"); do SLURM_ARRAY_TASK_ID=$i "$@" >&2 || exit; done
echo 7)");
  fs::permissions(at("bin/sbatch"), fs::perms::owner_all);
  const Finished finished =
      Child({find_program("env").value(),
             fmt::format("PATH={}:{}:{}", at("bin").string(), build_dir.string(),
                         environment("PATH")),
             "CUDA_VISIBLE_DEVICES=", source_dir / "experiments/slurm/array.sh", file_, at("a job"),
             "3", "--time=1"})
          .wait();
  ASSERT_EQ(finished.status, 0) << finished.err;
  EXPECT_TRUE(fs::exists(at("a job/thresholds.json")));
  EXPECT_EQ(saved_in("a job/all"), tables_of(run(campaign(plain_study), cpu(std::nullopt))));
}

TEST_F(Shards, CoverEveryRunOnce) {
  for (const std::uint64_t runs : {1ULL, 4096ULL, 30001ULL, 1'000'000'000'000ULL}) {
    for (const int count : {1, 7, 1000}) {
      Account all;
      for (int index = 0; index < count; ++index) {
        for (const Runs& part :
             Account().missing(Shard{index, count}.part_of({0, runs}, 256, "cell"), 256)) {
          Tally tally;
          tally.runs = part.count, all.enter(part, tally, 256);
        }
      }
      EXPECT_EQ(all.total({0, runs}, 256).runs, runs);
    }
  }
}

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

Results run_on_ranks(const std::string& text, int ranks, const Options& others = cpu()) {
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
  Options options = cpu();
  options.crew = &crew, options.threads = 1;
  return run(campaign(text), options);
}

TEST(Crew, GivesTheRowsOfOneProcess) {
  for (const std::string& text :
       {plain_study, rare_study, solved_study, sharpened_study,
        read_file(source_dir / "tests/campaigns/calibrated.toml").value()})
    EXPECT_EQ(tables_of(run_on_ranks(text, 3)), tables_of(run(campaign(text), cpu()))) << text;
}

TEST(Crew, SaysWhichRankFailed) {
  const ScratchFolder empty;
  Options without_compiler = cpu();
  without_compiler.toolchain.compiler = std::nullopt,
  without_compiler.toolchain.cache = empty.path();
  EXPECT_THAT([&] { run_on_ranks(plain_study, 2, without_compiler); },
              testing::ThrowsMessage<std::runtime_error>(
                  HasSubstr("rank 1 failed: There is no C++ compiler")));
}

class Mpi : public Saved {
 protected:
  void SetUp() override {
    if (!find_program("mpirun") || !fs::exists(build_dir / "klarm-mpi"))
      GTEST_SKIP() << "Open MPI is not installed";
    setenv("ASAN_OPTIONS", "detect_leaks=0", 1);  // Open MPI's own
  }

  [[nodiscard]] Names on_ranks(int ranks, const std::string& runs) const {
    Names words = {find_program("mpirun").value(),
                   "--allow-run-as-root",
                   "--oversubscribe",
                   "--mca",
                   "btl",
                   "self,vader",
                   "-n",
                   std::to_string(ranks)};
    std::ranges::copy(command(runs, "klarm-mpi"), std::back_inserter(words));
    words.insert(words.end(), {"--save-every", "0"});
    return words;
  }
};

TEST_F(Mpi, OneTwoAndThreeRanksGiveTheSameRows) {
  const std::string whole = one_go(plain_study);
  for (const int ranks : {1, 2, 3}) {
    fs::remove_all(at("out"));
    const Finished finished = Child(on_ranks(ranks, "30001")).wait();
    ASSERT_EQ(finished.status, 0) << finished.err;
    EXPECT_THAT(finished.out, HasSubstr(counted(ranks, "MPI rank")));
    EXPECT_EQ(saved_in("out"), whole);
  }
  const Finished refused = Child(on_ranks(2, "-1")).wait();
  EXPECT_EQ(refused.status, 2);
  EXPECT_THAT(refused.err, HasSubstr("--runs"));
}

TEST_F(Mpi, AJobResumesOnOtherRanksAfterOneIsKilled) {
  Child job(on_ranks(3, "2e6"));
  ASSERT_TRUE(eventually([&] { return saved_steps() > 20'000'000; }));
  std::istringstream ranks(
      read_file(fmt::format("/proc/{0}/task/{0}/children", job.id())).value_or(""));
  pid_t first = 0, second = 0;
  if (!(ranks >> first >> second)) GTEST_SKIP() << "this kernel does not list a process's children";
  kill(second, SIGKILL);
  EXPECT_NE(job.wait().status, 0);
  const Finished finished = Child(on_ranks(2, "2e6")).wait();
  ASSERT_EQ(finished.status, 0) << finished.err;
  EXPECT_EQ(saved_in("out"), one_go(plain_study, {"2e6", {}, {}}));
}

}  // namespace
}  // namespace klarm::test
