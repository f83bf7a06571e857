// klarm-kernel-source CAMPAIGN single|double VECTOR_BYTES
#include <iostream>

#include "host/specialise/specialisation.hpp"

int main(int argc, char** argv) {
  using namespace klarm;
  try {
    if (argc != 4) throw std::invalid_argument("arguments: CAMPAIGN single|double VECTOR_BYTES");
    const Plan plan((Campaign(read_toml(argv[1]))));
    const bool is_single = std::string_view(argv[2]) == "single";
    std::cout << Specialisation(plan).source(is_single ? Precision::single : Precision::twice,
                                             std::stoi(argv[3]));
    return 0;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
