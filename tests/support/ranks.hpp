// Runs a campaign on several ranks without MPI.
#pragma once

#include "tests/support/support.hpp"

namespace klarm::test {

// The ranks are threads of this process. `first` is for rank 0, and each of the others must get
// work.
Results run_on_threads_as_ranks(const Campaign& campaign, int ranks, Options first,
                                const Options& others);

}  // namespace klarm::test
