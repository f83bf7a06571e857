#include "host/campaign/model.hpp"

#include <fmt/format.h>

#include <cmath>

namespace klarm {
namespace {

using Form = MatrixValue::Form;

Names read_names(const Node* node) {
  Names names;
  if (node == nullptr) return names;
  if (node->items.size() > limits::matrix_side)
    node->refuse("has too many names.", "Give one for each.");
  for (const Node* item : node->as_list()) {
    if (index_of(names, item->as_text()) >= 0) {
      item->refuse(fmt::format("repeats the name {}.", in_quotes(item->text)),
                   "Give each its own.");
    }
    names.push_back(item->text);
  }
  return names;
}

void name_by_number(Names& names, const Node* given, int count, const std::string& why) {
  if (given != nullptr && std::ssize(names) != count) {
    given->refuse(fmt::format("has {}, but needs {}.", counted(names.size(), "name"), count), why);
  }
  while (std::ssize(names) < count) names.push_back(std::to_string(names.size() + 1));
}

// The columns of G or B. A flat list is one column, unless there is only one state.
Eigen::Index inputs_of(const MatrixValue& gain, int n) {
  if (!gain.has_shape()) return n;
  return gain.form == Form::row && n > 1 ? 1 : gain.values.cols();
}

std::string columns_of(const MatrixValue& gain, Eigen::Index inputs) {
  return fmt::format("{} ({}) has {}.", gain.node->path, gain.node->where,
                     counted(inputs, "column"));
}

// The first claim to a size stands, and later matrices are held to it.
struct Size {
  const char* noun;
  int limit;
  int count = 0;
  std::string why = {};

  void claim(const Node& node, Eigen::Index size) {
    if (count > 0) return;
    if (size > limit) {
      node.refuse(fmt::format("has {}.", counted(size, noun)),
                  fmt::format("A model has at most {}.", limit));
    }
    count = static_cast<int>(size);
    why = fmt::format("{} ({}) gives the model {}.", node.path, node.where, counted(size, noun));
  }
};

}  // namespace

const Names& system_keys() {
  static const Names keys = {"F", "Q", "H", "R", "G", "B", "u", "Fc", "Qc"};
  return keys;
}

const Names& model_keys() {
  static const Names keys = [] {
    Names all = system_keys();
    all.insert(all.end(), {"x0", "P0"});
    return all;
  }();
  return keys;
}

ModelSource::ModelSource(const Node& section, Scope& scope) : table_(&section) {
  Names keys = model_keys();
  keys.insert(keys.end(), {"dt", "states", "channels"});
  section.allow_only(keys);
  dt_ = scope.time_step();
  states_ = read_names(section.find("states"));
  channels_ = read_names(section.find("channels"));
  take(section, scope, nullptr);
  require_dynamics();
  find_sizes();
  name_by_number(states_, section.find("states"), n_, why_n_);
  name_by_number(channels_, section.find("channels"), m_, why_m_);
}

void ModelSource::require_dynamics() const {
  const Node& section = *table_;
  (void)section.require("R", "Give the covariance of the sensor noise, as in R = 1.");
  bool has_state = !states_.empty();
  for (const std::string& key : model_keys())
    has_state |= key != "R" && section.find(key) != nullptr;
  if (!has_state) return;
  if (section.either("F", "Fc") == nullptr) {
    section.refuse("has neither F nor Fc.",
                   "Give F for a discrete model or Fc for a continuous one. "
                   "For independent samples, give R alone.");
  }
  if (section.either("Q", "Qc") == nullptr) {
    section.refuse("has no process noise.", "Give Q with F, or Qc with Fc. It may be 0.");
  }
  (void)section.require("H", "Give one row for each channel and one column for each state.");
  if (const Node* Fc = section.find("Fc"); Fc != nullptr && section.find("dt") == nullptr) {
    Fc->refuse("is continuous, but the model has no dt.",
               "Give the seconds of one step, as in dt = 0.1.");
  }
}

void ModelSource::find_sizes() {
  Size n{"state", limits::states}, m{"channel", limits::channels};
  const auto claim = [&](Size& size, const char* key, auto side) {
    const MatrixValue* value = find(key);
    if (value != nullptr && value->has_shape()) size.claim(*value->node, side(*value));
  };
  const auto rows = [](const MatrixValue& v) { return v.values.rows(); };
  const auto cols = [](const MatrixValue& v) { return v.values.cols(); };
  const auto length = [](const MatrixValue& v) { return v.values.size(); };
  const auto height = [](const MatrixValue& v) {
    return v.form == Form::row ? v.values.cols() : v.values.rows();
  };
  const auto side = [](const MatrixValue& v) { return std::max(v.values.rows(), v.values.cols()); };

  claim(n, "F", side), claim(n, "Fc", side), claim(n, "H", cols), claim(n, "G", height);
  if (find("G") == nullptr || !find("G")->has_shape()) claim(n, "Q", side), claim(n, "Qc", side);
  claim(n, "P0", side), claim(n, "x0", length), claim(n, "B", height);
  if (!states_.empty()) n.claim(*table_->find("states"), std::ssize(states_));
  const MatrixValue* H = find("H");
  const bool is_square = H != nullptr && !H->has_shape();  // a plain H has a row for each state
  claim(m, "H", rows), claim(m, "R", side);
  if (!channels_.empty()) m.claim(*table_->find("channels"), std::ssize(channels_));
  if (is_square) m.claim(*H->node, std::max(n.count, 1)), n.claim(*H->node, m.count);
  m.claim(*find("R")->node, 1);

  n_ = n.count, m_ = m.count;
  why_n_ = n_ > 0 ? n.why : "The model has R alone, and so no state.", why_m_ = m.why;
}

const MatrixValue* ModelSource::find(const std::string& key) const {
  const auto found = values_.find(key);
  return found == values_.end() ? nullptr : &found->second;
}

MatrixValue ModelSource::scaled_value(const std::string& key, const MatrixValue& factor) const {
  MatrixValue result{factor.node, Form::shaped, {}};
  if (const MatrixValue* replaced = find(key)) {
    result.form = replaced->form, result.values = replaced->values;
  } else if (key == "F" || key == "Q") {  // of a continuous model
    result.values = key == "F" ? system().F : system().Q;
  } else if (key == "P0") {
    result.values = model().P0;
  } else {
    return factor;  // refused when it is used
  }
  result.values *= factor.values(0, 0);
  return result;
}

void ModelSource::take(const Node& table, Scope& scope, const ModelSource* scaled) {
  table_ = &table;
  (void)table.either("F", "Fc"), (void)table.either("Q", "Qc");
  for (const std::string& key : model_keys()) {
    const Node* node = table.find(key);
    if (node == nullptr) continue;
    if (scaled != nullptr && n_ == 0 && key != "R") {
      node->refuse("needs a state, but the model has R alone.", "Give [model] an F, a Q and an H.");
    }
    if (key == "P0") {
      start_ = node->text == "steady"       ? Start::steady
               : node->text == "stationary" ? Start::stationary
                                            : Start::given;
      values_.erase(key);
      if (start_ != Start::given) continue;
      if (const auto word = nearest(node->text, {"steady", "stationary"})) {
        node->refuse(fmt::format("is {}.", in_quotes(node->text)),
                     fmt::format("Did you mean \"{}\"?", *word));
      }
    }
    MatrixValue value = read_matrix(*node, scope);
    if (value.form == Form::relative && scaled != nullptr) value = scaled->scaled_value(key, value);
    values_[key] = value;
    if (key == "Fc" || key == "Qc") values_.erase(key.substr(0, 1));
  }
}

ModelSource ModelSource::with(const Node& table, Scope& scope, const ModelSource& scaled) const {
  ModelSource result = *this;
  result.take(table, scope, &scaled);
  return result;
}

Matrix ModelSource::process_noise(const MatrixValue& Q, bool through_g) const {
  const MatrixValue* G = through_g ? find("G") : nullptr;
  if (G == nullptr) return Q.covariance(n_, why_n_);
  const Eigen::Index inputs = inputs_of(*G, n_);
  const Matrix gain = G->sized(n_, inputs, why_n_);
  const std::string why = columns_of(*G, inputs);
  return symmetrised(gain * Q.covariance(inputs, why) * gain.transpose());
}

Vector ModelSource::input() const {
  const MatrixValue *B = find("B"), *u = find("u");
  if (u == nullptr) return Vector::Zero(n_);
  if (B == nullptr)
    u->node->refuse("has no B to act through.", "Give B; B = 1 adds u to the state.");
  const Eigen::Index inputs = inputs_of(*B, n_);
  const std::string why = columns_of(*B, inputs);
  return B->sized(n_, inputs, why_n_) * u->vector(inputs, why);
}

System ModelSource::system() const {
  System s{{}, {}, Matrix(m_, 0), find("R")->covariance(m_, why_m_), {}};
  if (n_ == 0) return s;
  const MatrixValue *F = find("F"), *Q = find("Q"), *Fc = find("Fc"), *Qc = find("Qc");
  s.drift = input();
  if (Fc != nullptr) {
    const Matrix intensity = Qc != nullptr ? process_noise(*Qc, true) : Matrix::Zero(n_, n_);
    const Discretised d = discretise(Fc->sized(n_, n_, why_n_), intensity, dt_);
    if (!d.F.allFinite() || !d.Q.allFinite()) {
      Fc->node->refuse("grows past the range of a double within one step.", "Make dt smaller.");
    }
    s.F = d.F, s.Q = d.Q, s.drift = d.hold * s.drift;
  } else if (Qc != nullptr) {
    Qc->node->refuse("is a continuous intensity, but F is discrete.",
                     "Give Q with F, or Qc with Fc.");
  }
  // Discrete matrices replace those of a continuous model, whose G belongs to its Qc.
  if (F != nullptr) s.F = F->sized(n_, n_, why_n_);
  if (Q != nullptr) s.Q = process_noise(*Q, Qc == nullptr);
  const MatrixValue& H = *find("H");
  const bool rows_differ = H.has_shape() && H.values.rows() != m_;
  s.H = H.sized(m_, n_,
                (rows_differ ? why_m_ : why_n_) +
                    " H has a row for each channel and a column for each state.");
  return s;
}

Matrix ModelSource::initial_covariance(const System& system) const {
  if (n_ == 0) return {};
  if (start_ == Start::given) return find("P0")->covariance(n_, why_n_);
  const Node& blamed = table_->find("P0") != nullptr ? *table_->find("P0") : *table_;
  if (start_ == Start::stationary) {
    if (const auto P = stationary_covariance(system)) return *P;
    blamed.refuse("has no stationary P0: F is not stable, so the state's variance grows for ever.",
                  "Give P0 as a matrix, or use \"steady\".");
  }
  if (const auto steady = steady_state(system)) return steady->P;
  blamed.refuse(
      "has no steady P0: H does not observe some state that grows, or S = H P H' + R is singular.",
      "Give P0 as a matrix, or add a channel that sees that state, or give R some noise.");
}

Model ModelSource::model(const Matrix* inherited_steady) const {
  Model result{system(), Vector::Zero(n_), {}};
  if (const MatrixValue* x0 = find("x0")) result.x0 = x0->vector(n_, why_n_);
  const bool inherits =
      inherited_steady != nullptr && start_ == Start::steady && table_->find("P0") == nullptr;
  result.P0 = inherits ? *inherited_steady : initial_covariance(result.system);
  return result;
}

int read_position(const Node& node, const Names& names, const std::string& noun) {
  const std::string choices = fmt::format("The model's {}s are", noun);
  if (node.is(Node::Kind::text)) {
    if (const int index = index_of(names, node.text); index >= 0) return index;
    node.refuse(fmt::format("names the unknown {} {}.", noun, in_quotes(node.text)),
                suggest(node.text, names, choices));
  }
  const double number = node.number;
  if (!node.is(Node::Kind::number) || number != std::floor(number) || number < 1 ||
      number > static_cast<double>(names.size())) {
    node.refuse(fmt::format("is not one of the model's {}s.", noun),
                fmt::format("Give a name, or a number from 1 to {}: {}s count from 1.",
                            names.size(), noun));
  }
  return static_cast<int>(number) - 1;
}

}  // namespace klarm
