// MATLAB's .mat files, through matio. That brings HDF5 and some thirty more libraries, so it is
// loaded only when such a file is met.
#include <dlfcn.h>
#include <fmt/format.h>
#include <matio.h>

#include <memory>

#include "host/build_info.hpp"
#include "host/data/arrays.hpp"
#include "host/support/error.hpp"
#include "host/support/text.hpp"

namespace klarm {
namespace {

void* matio_symbol(const char* name) {
  static void* const library = [] {
    void* found = dlopen(matio_library, RTLD_NOW | RTLD_LOCAL);
    return found != nullptr ? found
                            : dlopen(std::filesystem::path(matio_library).filename().c_str(),
                                     RTLD_NOW | RTLD_LOCAL);
  }();
  if (void* symbol = library != nullptr ? dlsym(library, name) : nullptr) return symbol;
  throw InputError(matio_library, "this library reads .mat files, and cannot be loaded.",
                   "Install matio (apt install libmatio-dev), or save the matrix as CSV.");
}

#define KLARM_MATIO(function) reinterpret_cast<decltype(&(function))>(matio_symbol(#function))

using Variable = std::unique_ptr<matvar_t, decltype(&Mat_VarFree)>;

Variable owned(matvar_t* variable) { return {variable, KLARM_MATIO(Mat_VarFree)}; }

std::optional<double> entry_of(const void* data, matio_types type, std::size_t index) {
  const auto as = [&]<class T>(T) {
    return static_cast<double>(static_cast<const T*>(data)[index]);
  };
  switch (type) {
    case MAT_T_DOUBLE: return as(0.0);
    case MAT_T_SINGLE: return as(0.0F);
    case MAT_T_INT8: return as(std::int8_t{});
    case MAT_T_UINT8: return as(std::uint8_t{});
    case MAT_T_INT16: return as(std::int16_t{});
    case MAT_T_UINT16: return as(std::uint16_t{});
    case MAT_T_INT32: return as(std::int32_t{});
    case MAT_T_UINT32: return as(std::uint32_t{});
    case MAT_T_INT64: return as(std::int64_t{});
    case MAT_T_UINT64: return as(std::uint64_t{});
    default: return std::nullopt;
  }
}

// These give nothing if they are not whole.
std::vector<double> dense_values(const matvar_t& v, std::size_t size) {
  std::vector<double> values;
  if (v.data_size <= 0 || v.nbytes / v.data_size < size || !entry_of(v.data, v.data_type, 0))
    return {};
  for (std::size_t i = 0; i < size; ++i)
    values.push_back(entry_of(v.data, v.data_type, i).value_or(0));
  return values;
}

std::vector<double> sparse_values(const matvar_t& v, std::size_t size) {
  const auto& sparse = *static_cast<const mat_sparse_t*>(v.data);
  const std::size_t rows = v.dims[0], columns = v.dims[1];
  if (sparse.njc <= columns) return {};
  std::vector<double> values(size);
  for (std::size_t j = 0; j < columns; ++j) {
    for (std::size_t at = sparse.jc[j]; at < sparse.jc[j + 1]; ++at) {
      const auto value = at < sparse.nir && at < sparse.ndata
                             ? entry_of(sparse.data, v.data_type, at)
                             : std::nullopt;
      if (!value || sparse.ir[at] >= rows) return {};
      values[j * rows + sparse.ir[at]] = *value;
    }
  }
  return values;
}

std::size_t size_of(const matvar_t& v, std::size_t most, const std::string& name) {
  return checked_size({v.dims, v.dims + (v.dims != nullptr ? v.rank : 0)}, most, name);
}

matvar_t* field_of(matvar_t* variable, std::string_view path) {
  while (variable != nullptr && path.starts_with('.')) {
    const std::string field(path.substr(1, path.find('.', 1) - 1));
    path.remove_prefix(field.size() + 1);
    variable = variable->class_type == MAT_C_STRUCT && variable->data != nullptr
                   ? KLARM_MATIO(Mat_VarGetStructFieldByName)(variable, field.c_str(), 0)
                   : nullptr;
  }
  return variable;
}

}  // namespace

Array read_mat(const std::filesystem::path& path, const std::optional<std::string>& variable,
               std::size_t most) {
  const std::string name = printable(path.string());
  // matio's own handler would print, and abort. The type of the message depends on its version.
  KLARM_MATIO(Mat_LogInitFunc)("klarm", [](int, auto*) {});
  const std::unique_ptr<mat_t, decltype(&Mat_Close)> file(
      KLARM_MATIO(Mat_Open)(path.c_str(), MAT_ACC_RDONLY), KLARM_MATIO(Mat_Close));
  Names names;
  while (const Variable next =
             owned(file && names.size() < 10'000 ? KLARM_MATIO(Mat_VarReadNextInfo)(file.get())
                                                 : nullptr)) {
    if (next->name != nullptr) names.emplace_back(next->name);
  }
  if (names.empty())
    throw InputError(name, "this is not a .mat file, or it is empty.",
                     "Write it with save, and in Octave with save -v7.");
  const std::string wanted = variable.value_or(names.size() == 1 ? names[0] : ""),
                    outer = wanted.substr(0, wanted.find('.'));
  if (index_of(names, outer) < 0) {
    throw InputError(name,
                     variable ? fmt::format("it has no variable {}.", in_quotes(outer))
                              : "it has several variables.",
                     suggest(outer, names, "Give variable = one of"));
  }
  const auto find = [&](const Variable& whole) {
    if (matvar_t* found = field_of(whole.get(), std::string_view(wanted).substr(outer.size())))
      return found;
    throw InputError(name, fmt::format("{} cannot be read, or is not there.", in_quotes(wanted)),
                     "Name a matrix, or a field of a struct. Of an ss object, save sys.A as a "
                     "variable of its own.");
  };
  (void)size_of(*find(owned(KLARM_MATIO(Mat_VarReadInfo)(file.get(), outer.c_str()))), most, name);
  const Variable whole = owned(KLARM_MATIO(Mat_VarRead)(file.get(), outer.c_str()));
  const matvar_t& v = *find(whole);
  const std::size_t size = size_of(v, most, name);
  const bool is_real = v.isComplex == 0 && v.data != nullptr && v.rank >= 2;
  std::vector<double> values;
  if (is_real && v.class_type == MAT_C_SPARSE) values = sparse_values(v, size);
  if (is_real && v.class_type >= MAT_C_DOUBLE && v.class_type <= MAT_C_UINT64)
    values = dense_values(v, size);
  if (values.empty()) {
    throw InputError(name, fmt::format("{} is not a matrix of real numbers.", in_quotes(wanted)),
                     "Save double(real(A)). A field of a struct is named as in sys.A.");
  }
  return Array::from_columns({v.dims, v.dims + v.rank}, std::move(values));
}

}  // namespace klarm
