// Runs the kernel of kernels/drivers/replay.hpp on a log in memory. That file defines the rows of
// the table through which the kernel gets its readings and returns its output.
#include "host/engine/estimation/likelihood.hpp"

#include <fmt/format.h>

#include <numbers>

#include "host/backend/reference/custom.hpp"
#include "host/engine/estimation/findings.hpp"
#include "host/engine/replay/logged_inputs.hpp"
#include "host/engine/replay/replay_plan.hpp"
#include "host/engine/replay/truth_errors.hpp"

namespace klarm {
namespace {

// Returns the campaign with only what its first filter needs.
Campaign first_filter_alone(Node root) {
  if (const Node* data = root.find("data");
      data != nullptr && data->find("innovations") != nullptr) {
    data->find("innovations")
        ->refuse("holds another filter's innovations, which no parameter can change.",
                 "For klarm fit, give a [model] and the readings.");
  }
  for (const char* section : {"truth", "random", "fault", "disturbance", "detector"})
    root.erase(section);
  if (const Node* filters = root.find("filter");
      filters != nullptr && filters->is(Node::Kind::list) && filters->items.size() > 1)
    root.member("filter").items.resize(1);
  Node& run = root.member("run");
  std::erase_if(run.items, [](const Node& item) { return item.key != "horizon"; });
  // The reader needs some horizon, although the length of the log then takes its place.
  if (run.items.empty()) run.items = parse_toml("horizon = 1000", run.where).items;
  return Campaign(std::move(root));
}

// Gives a point the settings of the point `replayed`, which has been adapted to a log.
void adapt_like(const Point& replayed, Point& point) {
  point.run = replayed.run;
  point.periods = replayed.periods;
}

}  // namespace

LogLikelihood::LogLikelihood(const Campaign& campaign, const LogSources& logs,
                             const Options& options)
    : options_(options), campaign_(first_filter_alone(campaign.root())) {
  const std::unique_ptr<Plan> replay_plan = plan_replay(campaign_, options, warnings_);
  const Point& replayed = replay_plan->first_point();
  if (const Filter& first = replayed.filters.front(); first.has(trait::has_particles)) {
    throw InputError(
        first.where,
        "the first filter is a particle filter, whose likelihood is too noisy to maximise.",
        "List an ekf or a ukf before it.");
  }
  read(logs, replayed);
  reference::load_custom_components(replayed, options.toolchain);
  // A horizon of 1 keeps the plan from tabulating covariances, which the kernel computes itself.
  for (FormKernel* form : {&factored_, &plain_}) {
    const auto adapt = [replayed, is_factored = form == &factored_](Point& point) {
      adapt_like(replayed, point);
      point.filters.front().has_wide_prior = is_factored && !point.is_nonlinear();
      point.run.horizon = 1;
    };
    form->plan = std::make_unique<Plan>(replay_plan->campaign(), Variant{adapt, steps_});
    form->generated.emplace(*form->plan);
  }
}

void LogLikelihood::read(const LogSources& logs, const Point& point) {
  const Node& root = campaign_.root();
  Log log(logs, root.find("data") != nullptr ? *root.find("data") : Node(), point,
          root.find("model")->find("channels") != nullptr);
  log_name_ = log.name();
  require_commanded_inputs(root, point, log);
  const bool has_inputs = log.has_inputs();
  if (has_inputs) require_use_of_logged_inputs(point, log_name_);
  for (int i = 0; i < point.n(); ++i) {
    if (log.has_column(&LogColumns::truth, i)) true_states_.push_back(i);
  }
  constexpr std::size_t max_numbers = std::size_t{1} << 28;
  Monitor monitor(options_.stop);
  for (Log::Step step; log.next(step); ++steps_) {
    monitor.advance(0, 0);
    values_.insert(values_.end(), step.values.begin(), step.values.end());
    if (has_inputs) inputs_.insert(inputs_.end(), step.inputs.begin(), step.inputs.end());
    if (!true_states_.empty()) truth_.insert(truth_.end(), step.truth.begin(), step.truth.end());
    readings_before_.push_back(readings_before_.back() +
                               std::count_if(step.values.begin(), step.values.begin() + point.m(),
                                             [](double value) { return !std::isnan(value); }));
    if (values_.size() + inputs_.size() + truth_.size() > max_numbers) {
      throw InputError(
          log_name_,
          fmt::format("its first {} already take 2 GB, and klarm fit holds a log in memory.",
                      counted(steps_, "step")),
          "Fit a part of the log, and see that dt and time_unit are right.");
    }
  }
  std::ranges::copy(log.warnings(), std::back_inserter(warnings_));
}

Cell LogLikelihood::prepare(const Parameters& values, int steps, bool wants_speed) {
  Point point = factored_.plan->campaign().sweep(0, "", {}, values).point(0, steps);
  adapt_like(first_point(), point);
  point.run.horizon = steps;
  if (point.is_nonlinear() != factored_.plan->structure().is_nonlinear) {
    throw InputError(filter().where,
                     "the campaign is linear at some values of its parameters and not at others.",
                     "Start input_noise above 0.");
  }
  if (point.dt != first_point().dt) {
    campaign_.root().find("model")->find("dt")->refuse(
        "decides on which steps the rows of the log fall.", "Give dt a fixed value.");
  }
  bool& is_factored = point.filters.front().has_wide_prior;
  is_factored = !point.is_nonlinear() && (is_factored || !wants_speed);
  FormKernel& form = kernel_for(point);
  Cell cell = form.plan->cell(0).with([&](Point& old) { old = std::move(point); });
  form.generated.value().widen(cell);
  return cell;
}

template <class OnStep>
void LogLikelihood::replay(const Cell& cell, const OnStep& on_step) {
  const Point& point = cell.point();
  const int steps = point.run.horizon;
  FormKernel& form = kernel_for(point);
  if (std::string source = form.generated.value().source(Precision::float64, 0);
      source != form.source) {
    form.code = LoadedCode(source, options_.toolchain, KernelCache(options_.toolchain.cache));
    form.source = std::move(source);
  }
  const auto advance =
      reinterpret_cast<void (*)(const kernel::Launch*)>(form.code.value().symbol("klarm_advance"));
  const KernelData data = form.generated.value().data(cell, Precision::float64);
  kernel::Launch launch = data.launch;
  launch.words = data.memory.state_word +
                 *static_cast<const int*>(form.code.value().symbol("klarm_state_words"));
  std::vector<double> memory(launch.words);

  constexpr int batch_steps = 256;
  const std::size_t n = point.n();
  const std::size_t m = point.m();
  const std::size_t input_width = 3 * m + input_words(point);
  const std::size_t row_width = input_width + 2 + n + 2 * m;
  std::vector<double> table(batch_steps * row_width);
  for (std::size_t row = 0; row < batch_steps; ++row)
    std::ranges::copy(point.periods, &table[row * row_width + 2 * m]);
  launch.params = data.params.data();
  launch.table = data.table.data();
  launch.memory = memory.data();
  launch.matrices = table.data();
  launch.count = 1;

  const auto run_batches = [&](std::uint64_t) {
    Monitor monitor(options_.stop);
    std::vector<double> inputs(point.p());
    for (int first = 0; first < steps; first += batch_steps) {
      monitor.advance(0, 0);
      const int count = std::min(batch_steps, steps - first);
      for (int k = first; k < first + count; ++k) {
        double* const row = &table[(k - first) * row_width];
        std::copy_n(&values_[2 * m * k], 2 * m, row);
        if (inputs_.empty()) continue;
        std::copy_n(&inputs_[inputs.size() * k], inputs.size(), inputs.begin());
        std::ranges::copy(input_offset(point, k + 1, inputs), row + 3 * m);
      }
      launch.first_step = first + 1;
      launch.last_step = first + count;
      advance(&launch);
      for (int k = first; k < first + count; ++k) {
        const double* const row = &table[(k - first) * row_width];
        const double* const out = row + input_width;
        on_step(
            StepOutput{k, out[0], out[1 + n + 2 * m], row, out + 1, out + 1 + n, out + 1 + n + m});
      }
    }
  };
  // A large model needs a thread with a larger stack.
  if (const std::size_t stack = kernel_stack(cell); stack < (std::size_t{4} << 20)) {
    run_batches(0);
  } else {
    parallel_for(1, 1, run_batches, {}, stack);
  }
}

double LogLikelihood::evaluate(const Parameters& values, int steps) {
  // The search takes differences of this sum, so it is kept in extended precision.
  long double sum = -0.5 * std::log(2 * std::numbers::pi) * static_cast<double>(readings(steps));
  replay(prepare(values, steps, steps > 20'000),
         [&](const StepOutput& step) { sum += step.log_density; });
  return static_cast<double>(sum);
}

Vector LogLikelihood::step_terms(const Parameters& values) {
  Vector terms(steps_ + readings(steps_));
  Eigen::Index next = 0;
  const int m = first_point().m();
  replay(prepare(values, steps_), [&](const StepOutput& step) {
    terms(next++) = step.log_density;
    for (int j = 0; j < m; ++j) {
      if (!std::isnan(step.readings[j]))
        terms(next++) = step.innovations[j] / std::sqrt(step.variances[j]);
    }
  });
  return terms;
}

Fit LogLikelihood::consistency(const Parameters& values) {
  const Point& point = first_point();
  FitSums sums(point.m());
  TruthErrors errors(point.n());
  replay(prepare(values, steps_), [&](const StepOutput& step) {
    sums.add(step.nis, step.readings, step.innovations, step.variances);
    if (!truth_.empty())
      errors.add(point, step.estimate, &truth_[point.states.size() * step.index]);
  });
  Fit fit = sums.fit(filter().name, point.channels);
  // A filter with several modes or hypotheses may expect outliers.
  if (filter().modes.size() < 2 && filter().type->name != std::string_view("mixture")) {
    for (int j = 0; j < point.m(); ++j)
      warn_of_outlier(sums.largest(j), fit.channels[j], fit.warnings);
  }
  for (const int i : true_states_) fit.states.push_back({point.states[i], errors.rmse(i)});
  return fit;
}

}  // namespace klarm
