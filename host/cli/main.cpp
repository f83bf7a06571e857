#include "host/cli/commands.hpp"

int main(int argc, char** argv) { return klarm::run_command(argc, argv); }
