// The real source, for Thrust's C++ system.
#include "host/backend/cuda/linked/records.cu"  // NOLINT(bugprone-suspicious-include)
