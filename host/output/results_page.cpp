// Results for people: a grid with the detectors side by side, one with the filters, and notes.
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "host/output/numbers.hpp"
#include "host/output/print.hpp"

namespace klarm {
namespace {

struct Meaning {
  const char *metric, *words;
  bool is_probability = false;
};

// In the order in which they are shown.
constexpr Meaning meanings[] = {
    {"false_alarm", "the chance of an alarm in a run before any fault", true},
    {"alpha", "the share of fault-free steps that alarm", true},
    {"arl", "the mean number of steps to a false alarm"},
    {"miss", "the chance of no alarm by the deadline, given none before the onset", true},
    {"delay", "the faulty steps seen up to the alarm"},
    {"delay_capped",
     "the delay, with a run that never alarms counted to one step past the horizon"},
    {"beta",
     "the share of faulty steps that do not alarm; no one-step test at this alpha can go below the "
     "bounds",
     true},
    {"hazard", "the chance of an error past the limit with no alarm in time", true},
    {"accept", "the chance that the test ends with \"no fault\"", true},
    {"stop", "the mean step of the test's decision"},
    {"identified", "the chance of an alarm that names this mode", true},
    {"rmse", "the root mean square of the estimate's error"},
    {"nis", "nu' S^-1 nu, which is the number of channels for a consistent filter"},
    {"nees", "e' P^-1 e, which is the number of states for a consistent filter"},
    {"rejected", "the share of readings that a gate rejects", true},
    {"resets", "the mean number of timeouts in a run"},
};

const Meaning& meaning_of(const std::string& metric) {
  return *std::ranges::find(meanings, metric.substr(0, metric.find('.')), &Meaning::metric);
}

std::string explain(const std::string& flag_name, const std::string& metric) {
  if (flag_name == flag::no_events) return "It never happened, so only an upper limit is known.";
  if (flag_name == flag::too_few_runs)
    return "Too few runs reached this for an estimate with an interval.";
  if (flag_name == flag::non_finite)
    return "Some runs turned non-finite and are left out, so this may be biased.";
  if (metric == "arl") return "The horizon cut some runs short, so only a lower limit is known.";
  if (metric == "stop") return "Some runs reached no decision by the horizon, and are left out.";
  if (metric == "miss")
    return "The horizon came before the deadline in some runs, which count as missed.";
  return "Some runs never alarmed and are left out, so the true mean is longer. delay_capped "
         "counts them.";
}

class Notes {
 public:
  std::string mark(const std::string& text) {
    if (index_of(texts_, text) < 0) texts_.push_back(text);
    return letter(index_of(texts_, text));
  }

  [[nodiscard]] Paragraph lines() const {
    Paragraph result;
    for (int i = 0; i < std::ssize(texts_); ++i) result.push_back(letter(i) + " " + texts_[i]);
    return result;
  }

 private:
  static std::string letter(int index) {
    return fmt::format("({})", static_cast<char>('a' + index));
  }

  Names texts_;
};

// Lines are (scenario, metric, point), and columns are watches or filters.
class Comparison {
 public:
  Comparison(const std::vector<const Row*>& rows, Notes& notes)
      : notes_(notes), first_(*rows.front()) {
    for (const Row* row : rows) {
      if (index_of(scenarios_, row->scenario) < 0) scenarios_.push_back(row->scenario);
      if (index_of(metrics_, row->metric) < 0) metrics_.push_back(row->metric);
      const auto rank = std::pair(&meaning_of(row->metric), index_of(metrics_, row->metric));
      lines_[{index_of(scenarios_, row->scenario), rank}][row->point][row->column] = row;
      by_point_[row->point][row->column] = row;
      columns_.emplace(row->column, row);
      for (std::size_t i = 0; i < row->parameters.size(); ++i) {
        if (row->parameters[i] != first_.parameters[i]) swept_.insert(i);
      }
      thresholds_vary_ |= row->threshold != columns_[row->column]->threshold;
      filters_differ_ |= row->filter != first_.filter;
    }
  }

  Grid grid() {
    grid_.labels = 2 + static_cast<int>(swept_.size());
    add_head();
    if (thresholds_vary_) add_lines("", "threshold", by_point_, threshold_entry);
    int scenario = thresholds_vary_ ? -1 : lines_.begin()->first.first;
    std::string label = scenarios_[lines_.begin()->first.first];
    for (const auto& [key, points] : lines_) {
      if (std::exchange(scenario, key.first) != key.first)
        grid_.body.emplace_back(), label = scenarios_[key.first];
      const std::string& metric = metrics_[key.second.second];
      add_lines(std::exchange(label, ""), metric, points,
                [&](const Row& row) { return estimate_entry(row); });
      if (metric != "beta") continue;
      add_lines("", "Kullback bound", points,
                [&](const Row& row) { return bound_entry(row, row.bound_kullback); });
      add_lines("", "Neyman-Pearson", points,
                [&](const Row& row) { return bound_entry(row, row.bound_np); });
    }
    return std::move(grid_);
  }

 private:
  using Columns = std::map<int, const Row*>;
  using Points = std::map<int, Columns>;

  static Entry threshold_entry(const Row& row) {
    return {significant(row.threshold.value_or(0), 6), true};
  }

  Entry estimate_entry(const Row& row) {
    Entry entry{"-"};
    if (row.estimate)
      entry = {with_interval(*row.estimate, meaning_of(row.metric).is_probability ||
                                                index_of(row.flags, flag::no_events) >= 0),
               true};
    for (const std::string& name : row.flags) entry.marks += notes_.mark(explain(name, row.metric));
    return entry;
  }

  Entry bound_entry(const Row& row, const std::optional<double>& bound) {
    if (bound) return {significant(*bound, 4), true};
    return {"-", false, notes_.mark(fmt::format("No bound is given: {}.", row.no_bound_because))};
  }

  void add_head() {
    const auto add = [&](const std::string& label, auto entry) {
      Grid::Line& line = grid_.head.emplace_back(grid_.labels);
      line[1].text = label;
      for (const auto& column : columns_) line.push_back(entry(*column.second));
    };
    add(first_.detector ? "detector" : "filter",
        [](const Row& row) { return Entry{row.detector.value_or(row.filter)}; });
    if (first_.detector && filters_differ_)
      add("filter", [](const Row& row) { return Entry{row.filter}; });
    if (first_.detector && !thresholds_vary_) add("threshold", threshold_entry);
    std::size_t place = 2;
    for (const std::size_t i : swept_) grid_.head.back()[place++].text = first_.parameters[i].first;
  }

  template <class Function>
  void add_lines(std::string scenario, std::string metric, const Points& points, Function entry) {
    for (const auto& [point, columns] : points) {
      Grid::Line line = {{std::exchange(scenario, "")}, {std::exchange(metric, "")}};
      for (const std::size_t i : swept_)
        line.push_back({significant(columns.begin()->second->parameters[i].second, 6), true});
      for (const auto& column : columns_) {
        const auto found = columns.find(column.first);
        line.push_back(found == columns.end() ? Entry{} : entry(*found->second));
      }
      grid_.body.push_back(std::move(line));
    }
  }

  Notes& notes_;
  const Row& first_;
  Names scenarios_, metrics_;
  std::map<std::pair<int, std::pair<const Meaning*, int>>, Points> lines_;
  Points by_point_;
  Columns columns_;
  std::set<std::size_t> swept_;
  bool thresholds_vary_ = false, filters_differ_ = false;
  Grid grid_;
};

std::string as_written(const Node& node, const char* noun) {
  if (node.is(Node::Kind::number)) return counted(static_cast<std::uint64_t>(node.number), noun);
  return node.text.ends_with(" s") || node.text.ends_with(" min") || node.text.ends_with(" h")
             ? node.text
             : fmt::format("{} {}s", node.text, noun);
}

bool is_until_alarm(const Node& run) {
  return run.find("until_alarm") != nullptr && run.find("until_alarm")->flag;
}

Paragraph heading(const Results& results) {
  const Node& run = *results.campaign.find("run");
  const Node* deadline = run.find("deadline");
  const std::string horizon = as_written(*run.find("horizon"), "step");
  std::string size =
      fmt::format("{} of {}{} in each scenario", as_written(*run.find("runs"), "run"),
                  is_until_alarm(run) ? "up to " : "", horizon);
  if (deadline != nullptr) size += ", with a deadline of " + as_written(*deadline, "step");
  const Node* dt = results.campaign.find("model")->find("dt");
  if (dt != nullptr && dt->is(Node::Kind::number))
    size += fmt::format(". A step is {} s", dt->number);
  Paragraph lines = {
      fmt::format("{}. Intervals are {}%.", size, significant(100 * results.confidence, 8))};

  Parameters fixed = results.rows.empty() ? Parameters() : results.rows.front().parameters;
  for (const Row& row : results.rows) {
    std::erase_if(fixed, [&](const auto& parameter) {
      return std::ranges::count(row.parameters, parameter) == 0;
    });
  }
  if (!fixed.empty()) lines.push_back(describe(fixed) + ".");
  return lines;
}

Paragraph legend(const std::vector<const Row*>& rows) {
  std::set<const Meaning*> shown;
  for (const Row* row : rows) shown.insert(&meaning_of(row->metric));
  Paragraph lines;
  for (const Meaning* meaning : shown)
    lines.push_back(fmt::format("{}: {}.", meaning->metric, meaning->words));
  return lines;
}

Paragraph provenance(const RunInfo& run) {
  const std::string compiling = run.compile_seconds > 0 ? fmt::format(", after {} of compiling",
                                                                      duration(run.compile_seconds))
                                                        : "";
  Paragraph lines = {
      fmt::format("Back end: {} ({}), {} precision, {}. Seed {}.", run.backend, run.device,
                  run.precision, counted(run.threads, "thread"), run.seed),
      fmt::format("{} took {}{}.", counted(run.steps, "step"), duration(run.seconds), compiling)};
  lines.insert(lines.end(), run.notes.begin(), run.notes.end());
  return lines;
}

// Unless they were asked for, some rows say nothing that needs a line. No alarm comes before an
// onset at step 1. Where every run goes on to its alarm, all alarm and no delay is capped.
std::vector<const Row*> rows_to_show(const Results& results) {
  const Node& run = *results.campaign.find("run");
  const auto is_cut_short = [](const Row& row) { return index_of(row.flags, flag::censored) >= 0; };
  const bool all_alarm = is_until_alarm(run) && std::ranges::none_of(results.rows, is_cut_short);
  std::vector<const Row*> rows;
  for (const Row& row : results.rows) {
    const bool is_implied =
        row.metric == "delay_capped" || (row.metric == "false_alarm" && row.scenario == "nominal");
    if (run.find("metrics") != nullptr || !(row.exact == 0.0 || (all_alarm && is_implied)))
      rows.push_back(&row);
  }
  return rows;
}

}  // namespace

Page results_page(const Results& results) {
  Page page;
  if (const Node* title = results.campaign.find("title")) page.emplace_back(Title{title->text});
  page.emplace_back(heading(results));
  Notes notes;
  const std::vector<const Row*> shown = rows_to_show(results);
  for (const bool of_detectors : {true, false}) {
    std::vector<const Row*> rows = shown;
    std::erase_if(rows, [&](const Row* row) { return row->detector.has_value() != of_detectors; });
    if (!rows.empty()) page.emplace_back(Comparison(rows, notes).grid());
  }
  for (Paragraph& paragraph : std::vector{notes.lines(), legend(shown), provenance(results.run)}) {
    if (!paragraph.empty()) page.emplace_back(std::move(paragraph));
  }
  return page;
}

}  // namespace klarm
