// Arrays of numbers from NumPy's and MATLAB's files.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace klarm {

struct Array {
  std::vector<int> shape;
  std::vector<double> values;  // with the last index changing fastest

  // With axis i of the result taken from axes[i].
  [[nodiscard]] Array permuted(const std::vector<int>& axes) const;
  // From values whose first index changes fastest.
  static Array from_columns(std::vector<int> shape, std::vector<double> values);
};

// The entries of such an array. Refuses more than three dimensions, or more than `most` entries.
std::size_t checked_size(const std::vector<std::size_t>& shape, std::size_t most,
                         const std::string& name);

// Both refuse a larger one before they read it, and throw InputError.
Array read_npy(const std::filesystem::path& path, std::size_t most);
// `variable` may be a field, as in sys.A, and may be left out if the file has only one.
Array read_mat(const std::filesystem::path& path, const std::optional<std::string>& variable,
               std::size_t most);

}  // namespace klarm
