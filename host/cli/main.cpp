#include <unistd.h>

#include <csignal>
#include <iostream>

#include "host/cli/arguments.hpp"
#include "host/cli/progress_bar.hpp"
#include "host/output/print.hpp"
#include "host/support/error.hpp"

namespace klarm {
namespace {

using Command = Arguments::Command;

std::atomic<bool> is_interrupted = false;

// The first Ctrl-C lets the workers stop and the scratch files go. A second one kills.
void catch_interrupt() {
  (void)std::signal(SIGINT, [](int) {
    is_interrupted = true;
    (void)std::signal(SIGINT, SIG_DFL);
  });
}

Options options_of(const Arguments& a, ProgressBar& bar) {
  Options options{.backend = a.backend,
                  .precision = a.precision,
                  .threads = a.threads,
                  .stop = &is_interrupted};
  options.on_progress = [&](const Progress& progress) { bar.show(progress); };
  options.on_warning = [&](const std::string& text) {
    bar.clear();
    std::cerr << "warning: " << text << '\n';
  };
  return options;
}

int simulate(const Arguments& a, const Printer& printer) {
  ProgressBar bar;
  const Options options = options_of(a, bar);
  const auto show = [&](const auto& outcome) {
    bar.clear();
    print(outcome, printer);
  };
  catch_interrupt();
  if (a.command == Command::doctor) {
    const Diagnosis diagnosis = doctor(options);
    show(diagnosis);
    return diagnosis.is_healthy() ? 0 : 1;
  }
  const Campaign campaign(read_toml(a.campaign), a.overrides);
  if (a.command == Command::verify) {
    const Verification verification = verify(campaign, options, a.overrides.runs.has_value());
    show(verification);
    return verification.agrees() ? 0 : 1;
  }
  a.command == Command::check ? show(check(campaign, options)) : show(run(campaign, options));
  return 0;
}

// For a command that takes only the first combination of a sweep, and says so.
Campaign first_of(const Arguments& a) {
  Campaign campaign(read_toml(a.campaign), a.overrides);
  if (campaign.points() > 1)
    std::cerr << "This is at " << describe(campaign.point(0).parameters)
              << ". --set picks other values.\n";
  return campaign;
}

int carry_out(const Arguments& a) {
  const Printer printer{std::cout, a.format, terminal_width(STDOUT_FILENO).value_or(120)};
  switch (a.command) {
    case Command::bounds: print(nomogram(a.nomogram), printer); break;
    case Command::segment: print(segment(a.data, a.column, a.segment), printer); break;
    case Command::channels: {
      const Point point = first_of(a).point(0);
      ChannelRequest request = a.channels;
      request.weight = read_weight(point, a.weight);
      catch_interrupt();
      print(admissible_sets(point, request, &is_interrupted), printer);
      break;
    }
    case Command::trace: {
      const Campaign campaign = first_of(a);
      ProgressBar bar;
      Trace trace(campaign, a.scenario, a.run, first_thresholds(campaign, options_of(a, bar)));
      bar.clear();
      print(trace, printer);
      break;
    }
    default: return simulate(a, printer);
  }
  return 0;
}

}  // namespace
}  // namespace klarm

int main(int argc, char** argv) {
  using namespace klarm;
  try {
    const auto parsed = parse_arguments(argc, argv);
    const auto* arguments = std::get_if<Arguments>(&parsed);
    const int code = arguments != nullptr ? carry_out(*arguments) : std::get<int>(parsed);
    if (!std::cout.flush()) throw std::runtime_error("cannot write the output. Is the disk full?");
    return code;
  } catch (const InputError& error) {
    std::cerr << error.what() << '\n';
    return 2;
  } catch (const Interrupted&) {
    std::cerr << "klarm: interrupted.\n";
    return 130;
  } catch (const std::exception& error) {
    std::cerr << "klarm: " << error.what() << '\n';
    return is_interrupted ? 130 : 1;
  }
}
