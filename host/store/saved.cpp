#include "host/store/saved.hpp"

#include <fmt/format.h>

#include "host/build_info.hpp"
#include "host/output/json_values.hpp"
#include "host/results/findings.hpp"
#include "host/store/changes.hpp"

namespace klarm {
namespace {

constexpr int thresholds_format = 1;

std::string text_of(const std::filesystem::path& path, const char* mend) {
  auto text = read_file(path, limits::saved_bytes + 1);
  if (text && text->size() <= limits::saved_bytes) return std::move(*text);
  throw InputError(printable(path.string()),
                   fmt::format("cannot read it: {}.",
                               text ? "it is over 2 GB" : std::generic_category().message(errno)),
                   mend);
}

// `read` gets the document. `each_item` takes the items of its lists as they are parsed, if it
// returns true, so that those of a large one are never all held.
template <class Read>
auto reading(std::string_view text, const std::string& name, const char* kind, int format,
             const char* mend, const Read& read,
             const std::function<bool(const std::string&, const Json&)>& each_item = {}) {
  const auto refuse = [&](const std::string& why) {
    return InputError(name, fmt::format("this is not a file of klarm's {}: {}.", kind, why), mend);
  };
  std::string list;
  const auto watch = [&](int depth, Json::parse_event_t event, const Json& json) {
    if (depth > 24) throw refuse("it is nested too deeply");
    if (depth == 1 && event == Json::parse_event_t::key) list = json.get<std::string>();
    if (depth == 1 && event == Json::parse_event_t::value && list == "format" && json > format) {
      throw InputError(name,
                       fmt::format("it has format {}, which this version of klarm does not know.",
                                   printable(dumped(json))),
                       "Use the klarm that wrote it, or a later one.");
    }
    return depth != 2 || event != Json::parse_event_t::object_end || !each_item ||
           !each_item(list, json);
  };
  try {
    const Json document = Json::parse(text, watch);
    if (document.at("format") != format) throw refuse("it has no known format");
    return read(document);
  } catch (const Json::exception& error) {
    const std::string_view why = error.what();
    throw refuse(printable(why.substr(why.find("] ") + 2, 200)));
  } catch (const std::logic_error& error) {
    throw refuse(error.what());
  }
}

template <class T>
void get(const Json& json, const char* key, T& value) {
  json.at(key).get_to(value);
}

template <class T>
void get(const Json& json, const char* key, std::optional<T>& value) {
  if (!json.at(key).is_null()) value = json.at(key).get<T>();
}

void require(bool holds, const char* otherwise) {
  if (!holds) throw std::invalid_argument(otherwise);
}

void read_row(const Json& json, Row& row) {
  for (const auto& item : json.at("parameters").items())
    row.parameters.emplace_back(item.key(), item.value());
  get(json, "scenario", row.scenario), get(json, "filter", row.filter),
      get(json, "detector", row.detector);
  get(json, "threshold", row.threshold), get(json, "threshold_stderr", row.threshold_stderr);
  get(json, "target_metric", row.target_metric), get(json, "target", row.target),
      get(json, "metric", row.metric);
  if (!json.at("estimate").is_null()) {
    Estimate& e = row.estimate.emplace();
    get(json, "estimate", e.value), get(json, "stderr", e.standard_error), get(json, "low", e.low),
        get(json, "high", e.high);
  }
  get(json, "runs", row.runs), get(json, "exact", row.exact), get(json, "asymptote", row.asymptote);
  get(json, "bound_kullback", row.bound_kullback), get(json, "bound_np", row.bound_np),
      get(json, "flags", row.flags);
  if (json.contains("no_bound_because") && !json.at("no_bound_because").is_null())
    get(json, "no_bound_because", row.no_bound_because);
  require(row.target.has_value() == row.target_metric.has_value() &&
              row.detector.has_value() == row.threshold.has_value(),
          "a row lacks its threshold or its target");
}

bool read_item(const std::string& list, const Json& json, Tables& tables) {
  if (list == "rows") {
    read_row(json, tables.rows.emplace_back());
  } else if (list == "differences") {
    Difference& row = tables.differences.emplace_back();
    read_row(json, row), get(json, "versus", row.versus),
        get(json, "versus_filter", row.versus_filter);
  } else if (list == "series") {
    SeriesRow& row = tables.series.emplace_back();
    read_row(json, row), get(json, "step", row.step), get(json, "time", row.time);
    get(json, "band_low", row.band_low), get(json, "band_high", row.band_high);
    require(row.band_low.has_value() == row.band_high.has_value(), "a band lacks an edge");
  }
  return list == "rows" || list == "differences" || list == "series";
}

// The file has the rows in order, but not their places in a table.
class Placer {
 public:
  explicit Placer(const Node& campaign) : campaign_(campaign) {}

  void place(Row& row) {
    const auto is_alike = [&](const Parameters& other) {
      return std::ranges::equal(row.parameters, other, {}, &Parameters::value_type::first,
                                &Parameters::value_type::first);
    };
    require(points_.empty() || is_alike(points_.begin()->first),
            "its rows have different parameters");
    row.point = points_.try_emplace(row.parameters, points_.size()).first->second;
    if (!row.detector) {
      row.column = rank("filter", row.filter, row.filter);
      return;
    }
    const int detector = rank("detector", *row.detector, row.filter);
    std::map<double, int>& own = watches_[{row.point, detector}];
    row.column =
        detector * limits::thresholds +
        own.try_emplace(row.target.value_or(row.threshold.value_or(0)), own.size()).first->second;
  }

 private:
  // Two detectors on different filters may have the same name.
  [[nodiscard]] int rank(const char* section, const std::string& name,
                         const std::string& filter) const {
    const auto says = [](const Node& table, const char* key, const std::string& text) {
      return table.find(key) != nullptr && table.find(key)->text == text;
    };
    int best = -1;
    const Node* list = campaign_.find(section);
    for (int i = 0; list != nullptr && i < std::min<int>(std::ssize(list->items), limits::parts);
         ++i) {
      const Node& table = list->items[i];
      if (says(table, "name", name) &&
          (says(table, "filter", filter) || (best < 0 && table.find("filter") == nullptr)))
        best = i;
    }
    require(best >= 0, "a row is of a detector or a filter that its campaign lacks");
    return best;
  }

  const Node& campaign_;
  std::map<Parameters, int> points_;
  std::map<std::pair<int, int>, std::map<double, int>> watches_;
};

void read_header(const Json& document, const std::string& name, Results& results) {
  const Json &run = document.at("run"), &settings = document.at("campaign").at("run");
  RunInfo& info = results.run;
  get(run, "version", info.version), get(run, "backend", info.backend),
      get(run, "device", info.device);
  get(run, "precision", info.precision), get(run, "seed", info.seed),
      get(run, "threads", info.threads);
  get(run, "steps", info.steps), get(run, "seconds", info.seconds),
      get(run, "compile_seconds", info.compile_seconds);
  get(run, "notes", info.notes), info.is_complete = run.value("complete", true);
  results.warnings = document.value("warnings", Names());
  require(document.at("rows").empty() && document.at("campaign").contains("model") &&
              settings.contains("horizon") && settings.contains("runs") &&
              (!settings.contains("solve") ||
               (settings["solve"].contains("miss") && settings["solve"].contains("parameter"))),
          "its campaign or its rows are not whole");
  results.campaign = node_of(document.at("campaign"), name);
  results.confidence =
      Scope().number(node_of(settings.at("confidence"), name), range::proper_probability);
}

template <class Visit>
void each_threshold(const Campaign& campaign, const Calibrated& found, const Visit& visit) {
  for (int index = 0; index < std::ssize(found.thresholds); ++index) {
    if (found.thresholds[index].found.empty()) continue;
    const auto plan = std::make_shared<PointPlan>();
    found.thresholds[index].apply(plan->point = campaign.point(index));
    for (const Watch& watch : watches_of(plan->point)) {
      if (const Row row = blank_row({plan, nullptr, 0}, watch); row.target)
        visit(index, watch, row);
    }
  }
}

const Names threshold_columns = {"filter", "detector",  "target_metric",
                                 "target", "threshold", "threshold_stderr"};

Record threshold_record(const Row& row) {
  return {row.filter,         row.detector.value(),  row.target_metric.value(),
          row.target.value(), row.threshold.value(), row.threshold_stderr.value()};
}

Calibrated read_thresholds(const Json& document, const Campaign& campaign) {
  Calibrated found{{}, std::vector<Thresholds>(campaign.points())};
  for (const Json& row : document.at("thresholds")) {
    found.thresholds.at(row.at("combination").get<std::size_t>() - 1)
        .found[static_cast<int>(row.at("position").get<unsigned>() - 1)]
        .push_back({row.at("level").get<double>(), row.at("level_stderr").get<double>()});
  }
  for (const Json& row : document.at("correlations"))
    get(row, "correlation",
        found.thresholds.at(row.at("combination").get<std::size_t>() - 1)
            .correlations[row.at("couple")]);
  const Point first = campaign.point(0);
  for (int index = 0; index < campaign.points(); ++index) {
    const Thresholds& own = found.thresholds[index];
    require(own.fit(first) || (own.found.empty() && first.run.solve),
            "some thresholds are missing");
  }
  std::size_t next = 0;
  each_threshold(campaign, found, [&](int, const Watch&, const Row& row) {
    const double written = document.at("thresholds").at(next++).at("threshold"),
                 own = row.threshold.value();
    require(std::abs(written - own) <= 1e-9 * std::abs(own),
            "a threshold has been edited, and one of your own belongs in the campaign");
  });
  return found;
}

}  // namespace

Results parse_results(std::string_view text, const std::string& name) {
  Results results;
  reading(
      text, name, "results", results_format,
      "Give a folder that klarm run -o wrote, or what --format json printed.",
      [&](const Json& document) {
        read_header(document, name, results);
        Placer placer(results.campaign);
        for (Row& row : results.rows) placer.place(row);
        for (Row& row : results.differences) placer.place(row);
        for (Row& row : results.series) placer.place(row);
      },
      [&](const std::string& list, const Json& item) { return read_item(list, item, results); });
  return results;
}

Results open_results(const std::filesystem::path& path) {
  std::error_code ignored;
  const std::filesystem::path file = is_directory(path, ignored) ? path / "results.json" : path;
  const char* mend = exists(path / "checkpoint", ignored)
                         ? "No runs have been finished yet. The command that began it carries on."
                         : "Give a folder that klarm run -o wrote.";
  return parse_results(text_of(file, mend), printable(file.string()));
}

Sheet thresholds_sheet(const Campaign& campaign, const Calibrated& found) {
  Sheet sheet;
  for (const auto& [name, value] : campaign.point(0).parameters)
    sheet.columns.push_back("parameters." + name);
  sheet.columns.insert(sheet.columns.end(), threshold_columns.begin(), threshold_columns.end());
  each_threshold(campaign, found, [&](int, const Watch&, const Row& row) {
    Record& record = sheet.records.emplace_back();
    for (const auto& [name, value] : row.parameters) record.emplace_back(value);
    std::ranges::move(threshold_record(row), std::back_inserter(record));
  });
  return sheet;
}

std::string thresholds_text(const Campaign& campaign, const Calibrated& found) {
  Json document = {
      {"format", thresholds_format},      {"version", version},
      {"precision", found.run.precision}, {"campaign", json_of(campaign.with_defaults())},
      {"thresholds", Json::array()},      {"correlations", Json::array()}};
  each_threshold(campaign, found, [&](int index, const Watch& watch, const Row& row) {
    Json& json = document["thresholds"].emplace_back(Json{{"parameters", json_of(row.parameters)}});
    for (std::size_t i = 0; const Value& value : threshold_record(row))
      json[threshold_columns[i++]] = json_of(value);
    const auto [level, error] = found.thresholds[index].found.at(watch.detector)[watch.threshold];
    json.update({{"combination", index + 1},
                 {"position", watch.detector + 1},
                 {"level", level},
                 {"level_stderr", error}});
  });
  for (std::size_t index = 0; index < found.thresholds.size(); ++index) {
    for (const auto& [couple, correlation] : found.thresholds[index].correlations)
      document["correlations"].push_back(
          {{"combination", index + 1}, {"couple", couple}, {"correlation", correlation}});
  }
  return document.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

void require_replaceable(const std::filesystem::path& thresholds) {
  if (std::error_code ignored; !exists(thresholds, ignored)) return;
  const char* mend = "Give -o the name of a new file, or give --overwrite to replace this one.";
  reading(text_of(thresholds, mend), printable(thresholds.string()), "thresholds",
          thresholds_format, mend, [](const Json& document) { (void)document.at("thresholds"); });
}

Campaign adopt_thresholds(const std::filesystem::path& file, const Campaign& campaign,
                          Ledger& ledger) {
  const char* mend = "Make one with klarm calibrate CAMPAIGN -o FILE.";
  const std::string name = printable(file.string());
  return reading(
      text_of(file, mend), name, "thresholds", thresholds_format, mend, [&](const Json& document) {
        const Node calibrated = node_of(document.at("campaign"), name);
        Campaign frozen = campaign.with_calibration_runs(calibrated);
        const std::string changes =
            changes_between(calibrated, frozen.with_defaults(),
                            {"fault", "run.runs", "run.scenarios", "run.metrics", "run.deadline",
                             "run.series", "run.alert", "run.relative_error"});
        if (!changes.empty())
          throw InputError(name, "these thresholds are of another campaign:" + changes, mend);

        Ledger own;
        const bool is_single = document.at("precision") == name_of(Precision::single);
        own.put(entry::arithmetic,
                Arithmetic{is_single ? Precision::single : Precision::twice, {}});
        for (int index = 0;
             const Thresholds& thresholds : read_thresholds(document, frozen).thresholds) {
          if (!thresholds.found.empty()) own.put(entry::thresholds(index), thresholds);
          ++index;
        }
        if (ledger.join(own)) {
          throw InputError(
              name, "the saved runs used other thresholds, or another precision.",
              "Leave --thresholds out to carry on with those, or start again with --overwrite.");
        }
        return frozen;
      });
}

}  // namespace klarm
