#include "host/cli/commands.hpp"

#include <unistd.h>

#include <csignal>
#include <iostream>

#include "host/cli/arguments.hpp"
#include "host/cli/progress_bar.hpp"
#include "host/engine/crew.hpp"
#include "host/output/print.hpp"
#include "host/store/saved.hpp"

namespace klarm {
namespace {

std::atomic<bool> is_interrupted = false, is_asked_to_save = false;

class Invocation {
 public:
  Invocation(const Arguments& a, Options defaults)
      : a_(a),
        saving_(a.saving),
        printer_{std::cout, a.format, terminal_width(STDOUT_FILENO).value_or(120)},
        options_(std::move(defaults)) {
    options_.backend = a.backend, options_.precision = a.precision, options_.stop = &is_interrupted;
    options_.threads = a.threads.value_or(options_.threads);
    options_.on_progress = [this](const Progress& progress) { bar_.show(progress); };
    options_.on_warning = [this](const std::string& text) {
      bar_.clear();
      std::cerr << "warning: " << text << '\n';
    };
    if (options_.crew != nullptr) options_.crew->threads = a.threads;
    saving_.save_now = &is_asked_to_save;
  }

  int carry_out() {
    using enum Arguments::Command;
    switch (a_.command) {
      case bounds: return put(nomogram(a_.nomogram));
      case segment: return put(klarm::segment(a_.data, a_.column, a_.segment));
      case show: return show_saved();
      case trace: return show_trace();
      default: catch_signals();
    }
    switch (a_.command) {
      case run: return put(klarm::run(campaign(), options_, saving_));
      case calibrate: return put(klarm::calibrate(campaign(), options_, saving_));
      case merge: return put(klarm::merge(a_.folders, options_, saving_));
      case check: return put(klarm::check(campaign(), options_));
      case channels: return show_channels();
      case verify: {
        const Verification verification =
            klarm::verify(campaign(), options_, a_.overrides.runs.has_value());
        return put(verification, verification.agrees());
      }
      default: {
        const Diagnosis diagnosis = klarm::doctor(options_);
        return put(diagnosis, diagnosis.is_healthy());
      }
    }
  }

 private:
  int put(auto&& outcome, bool is_good = true) {
    bar_.clear();
    print(outcome, printer_);
    return is_good ? 0 : 1;
  }

  [[nodiscard]] Campaign campaign() const { return Campaign(read_toml(a_.campaign), a_.overrides); }

  // For a command that takes only the first combination of a sweep, and says so.
  [[nodiscard]] Campaign first_of_sweep() const {
    Campaign all = campaign();
    if (all.points() > 1)
      std::cerr << "This is at " << describe(all.point(0).parameters)
                << ". --set picks other values.\n";
    return all;
  }

  int show_saved() {
    if (a_.folders.size() > 1)
      throw InputError("klarm show", "it takes one folder.", "Join shards with klarm merge first.");
    const Results results = open_results(a_.folders.at(0));
    const PivotRequest& grid = a_.pivot;
    return grid.metric.empty() && grid.rows.empty() && grid.columns.empty()
               ? put(results)
               : put(pivot(results, grid));
  }

  int show_trace() {
    const Campaign first = first_of_sweep();
    return put(Trace(first, a_.scenario, a_.run, first_thresholds(first, options_)));
  }

  int show_channels() {
    const Point point = first_of_sweep().point(0);
    ChannelRequest request = a_.channels;
    request.weight = read_weight(point, a_.weight);
    return put(admissible_sets(point, request, &is_interrupted));
  }

  const Arguments& a_;
  Saving saving_;
  Printer printer_;
  ProgressBar bar_;
  Options options_;
};

}  // namespace

// A second Ctrl-C kills. A scheduler and mpirun may each send SIGTERM, so a second of those does
// not.
const std::atomic<bool>& catch_signals() {
  (void)std::signal(SIGINT, [](int) { is_interrupted = true, (void)std::signal(SIGINT, SIG_DFL); });
  (void)std::signal(SIGTERM, [](int) { is_interrupted = true; });
  (void)std::signal(SIGUSR1, [](int) { is_asked_to_save = true; });
  (void)std::signal(SIGXFSZ, SIG_IGN);  // so that the write fails, and says why
  return is_interrupted;
}

int run_command(int argc, const char* const* argv, const std::function<Options()>& defaults) {
  bool can_resume = false;
  try {
    const auto parsed = parse_arguments(argc, argv);
    const auto* arguments = std::get_if<Arguments>(&parsed);
    can_resume = arguments != nullptr && arguments->saving.out;
    const int code = arguments != nullptr ? Invocation(*arguments, defaults()).carry_out()
                                          : std::get<int>(parsed);
    if (!std::cout.flush()) throw std::runtime_error("cannot write the output. Is the disk full?");
    return code;
  } catch (const InputError& error) {
    std::cerr << error.what() << '\n';
    return 2;
  } catch (const Interrupted&) {
    std::cerr << "klarm: interrupted."
              << (can_resume ? " The same command carries on from here.\n" : "\n");
    return 130;
  } catch (const std::exception& error) {
    std::cerr << "klarm: " << error.what() << '\n';
    return is_interrupted ? 130 : 1;
  }
}

}  // namespace klarm
