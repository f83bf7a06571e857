// [model], and the tables that replace some of its matrices: [truth], filters and model faults.
#pragma once

#include <map>

#include "host/campaign/matrix_value.hpp"
#include "host/campaign/point.hpp"

namespace klarm {

// The matrices of one step, and those with the start as well.
const Names& system_keys();
const Names& model_keys();

// A model's matrices as they were written, from which its discrete form follows.
class ModelSource {
 public:
  // Reads [model], which also fixes the numbers of states and channels.
  ModelSource(const Node& section, Scope& scope);

  // With the matrices that `table` gives in place of these. `times` scales those of `scaled`.
  [[nodiscard]] ModelSource with(const Node& table, Scope& scope) const {
    return with(table, scope, *this);
  }
  [[nodiscard]] ModelSource with(const Node& table, Scope& scope, const ModelSource& scaled) const;

  [[nodiscard]] System system() const;
  // A steady P0 that this source only inherits is `inherited_steady`, if that is given.
  [[nodiscard]] Model model(const Matrix* inherited_steady = nullptr) const;

  [[nodiscard]] const Names& states() const { return states_; }
  [[nodiscard]] const Names& channels() const { return channels_; }

 private:
  enum class Start { steady, stationary, given };

  void take(const Node& table, Scope& scope, const ModelSource* scaled);
  void find_sizes();
  void require_dynamics() const;
  [[nodiscard]] const MatrixValue* find(const std::string& key) const;
  [[nodiscard]] MatrixValue scaled_value(const std::string& key, const MatrixValue& factor) const;
  [[nodiscard]] Matrix process_noise(const MatrixValue& Q, bool through_g) const;
  [[nodiscard]] Vector input() const;
  [[nodiscard]] Matrix initial_covariance(const System& system) const;

  const Node* table_;  // the last one taken
  std::map<std::string, MatrixValue> values_;
  Start start_ = Start::steady;
  double dt_;
  Names states_, channels_;
  int n_ = 0, m_ = 0;
  std::string why_n_, why_m_;  // where the sizes come from, as sentences
};

// The position of a state or channel that is given by its name or its number from 1.
int read_position(const Node& node, const Names& names, const std::string& noun);

}  // namespace klarm
