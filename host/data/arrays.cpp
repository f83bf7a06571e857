#include "host/data/arrays.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/support/error.hpp"
#include "host/support/text.hpp"

namespace klarm {

Array Array::permuted(const std::vector<int>& axes) const {
  std::vector<std::size_t> strides(shape.size(), 1);
  for (std::size_t i = shape.size(); i-- > 1;) strides[i - 1] = strides[i] * shape[i];
  Array result{{}, std::vector<double>(values.size())};
  for (const int axis : axes) result.shape.push_back(shape[axis]);
  for (std::size_t to = 0; to < values.size(); ++to) {
    std::size_t from = 0, rest = to;
    for (std::size_t i = axes.size(); i-- > 0; rest /= result.shape[i])
      from += rest % result.shape[i] * strides[axes[i]];
    result.values[to] = values[from];
  }
  return result;
}

Array Array::from_columns(std::vector<int> shape, std::vector<double> values) {
  std::vector<int> axes;
  for (int axis = static_cast<int>(shape.size()); axis-- > 0;) axes.push_back(axis);
  return Array{{shape.rbegin(), shape.rend()}, std::move(values)}.permuted(axes);
}

std::size_t checked_size(const std::vector<std::size_t>& shape, std::size_t most,
                         const std::string& name) {
  double size = 1;
  for (const std::size_t side : shape) size *= static_cast<double>(side);
  if (shape.size() <= 3 && size > 0 && size <= static_cast<double>(most))
    return static_cast<std::size_t>(size);
  throw InputError(
      name, fmt::format("the array is {}.", fmt::join(shape, "x")),
      fmt::format("Give a matrix, or one for each step, with from 1 to {} entries in all.",
                  with_commas(most)));
}

}  // namespace klarm
