// The structure of a PTX module: its globals, entries, declarations and labels.
#include "tests/emulator/ptx.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <set>
#include <sstream>
#include <stdexcept>

#include "tests/emulator/ptx_instruction.hpp"

namespace klarm::emulator {
namespace {

[[noreturn]] void unknown(std::string_view text) {
  throw std::invalid_argument(fmt::format("the emulator does not know the PTX \"{}\"", text));
}

// Such as ".param .align 8 .b8 name[216]" or ".global .u32 name = 5".
struct Variable {
  explicit Variable(const std::string& declaration) {
    const Names sides = split(declaration, '='),
                words = split(replace_all(sides.at(0), "\t", " "), ' ');
    std::size_t element = 0;
    for (std::size_t i = 0; i + 1 < words.size(); ++i) {
      // After .ptr, an alignment is that of what is pointed to.
      if (words[i] == ".align" && index_of(words, ".ptr") < 0) alignment = std::stoul(words[i + 1]);
      if (words[i].size() > 2 && words[i][0] == '.' && std::isdigit(words[i][2]) != 0)
        element = std::stoul(words[i].substr(2)) / 8;
    }
    alignment = std::max(alignment, element);
    const std::size_t bracket = words.back().find('[');
    name = words.back().substr(0, bracket);
    const std::size_t count =
        bracket == std::string::npos ? 1 : std::stoul(words.back().substr(bracket + 1));
    const std::string initial = sides.size() > 1 ? sides[1] : "";
    for (const std::string& item :
         split(initial.starts_with('{') ? initial.substr(1, initial.size() - 2) : initial, ',')) {
      const bool is_hex = item.starts_with("0f") || item.starts_with("0d");
      const std::uint64_t bits =
          is_hex ? std::stoull(item.substr(2), nullptr, 16) : std::stoull(item);
      bytes.append(reinterpret_cast<const char*>(&bits), element);
    }
    bytes.resize(element * count);
  }

  std::string name, bytes;
  std::size_t alignment = 1;
};

class Translator {
 public:
  PtxModule translate(std::string_view ptx) && {
    std::istringstream lines{std::string(ptx)};
    std::string pending;
    for (std::string line; std::getline(lines, line);) {
      line = trimmed(std::string_view(line).substr(0, line.find("//")));
      if (line.empty()) continue;
      if (depth_ == 0) {
        take_outside(line);
        continue;
      }
      pending += line + ' ';
      take_statements(pending);
    }
    module_.source = fmt::format("{}alignas(16) static u8 globals[] = {{{}}};\n{}", ptx_prelude,
                                 fmt::join(used_bytes_, ","), functions_);
    return std::move(module_);
  }

 private:
  void take_outside(const std::string& line) {
    const std::string bare = line.substr(0, line.find_last_not_of(",;()") + 1);
    if (line.starts_with(".target sm_")) {
      module_.architecture = std::stoi(line.substr(11));
    } else if (line.starts_with(".global") || line.starts_with(".visible .global") ||
               line.starts_with(".weak .global")) {
      Variable global(bare);
      module_.globals[global.name] = std::move(global.bytes);
    } else if (line.starts_with(".visible .entry ")) {
      name_ = bare.substr(16);
      module_.entries[name_];
      body_.clear(), registers_.clear(), addresses_.clear();
    } else if (line.starts_with(".param")) {
      const Variable parameter(bare);
      auto& all = module_.entries[name_].parameters;
      const std::size_t end = all.empty() ? 0 : all.back().first + all.back().second;
      all.emplace_back((end + parameter.alignment - 1) / parameter.alignment * parameter.alignment,
                       parameter.bytes.size());
      addresses_[parameter.name] = fmt::format("((u64)thread->arguments + {})", all.back().first);
    } else if (line.starts_with(".maxntid")) {
      module_.entries[name_].most_threads = std::stoi(line.substr(8));
    } else if (line == "{") {
      depth_ = 1;
    } else if (index_of({".version", ".address_size", ".maxnreg", ".minnctapersm", ")"},
                        line.substr(0, line.find(' '))) < 0) {
      unknown(line);
    }
  }

  // Takes what is complete from the front of `text`.
  void take_statements(std::string& text) {
    for (text = trimmed(text); !text.empty(); text = trimmed(text)) {
      std::size_t end = text.find(';');
      if (text[0] == '{' || text[0] == '}') {
        end = 0, depth_ += text[0] == '{' ? 1 : -1;
        if (depth_ == 0) finish_entry();
      } else if (text[0] == '$') {
        end = text.find(':');
        count_stretch();
        body_ += text.substr(0, end) + ":;\n";
      } else if (end == std::string::npos) {
        text += ' ';
        return;
      } else {
        take_statement(text.substr(0, end));
      }
      text.erase(0, end + 1);
    }
  }

  void take_statement(std::string text) {
    if (text.starts_with(".reg") || text.starts_with(".pragma")) return;
    if (text.starts_with(".local")) {
      const Variable local(text);
      module_.entries[name_].local_bytes += local.bytes.size();
      addresses_[local.name] = fmt::format("((u64){})", local.name);
      body_.insert(0, fmt::format("alignas(16) u8 {}[{}];\n", local.name, local.bytes.size()));
      return;
    }
    std::string guard;
    if (text[0] == '@') {
      const std::size_t blank = text.find_first_of(" \t"), sign = text[1] == '!' ? 1 : 0;
      guard = fmt::format("if ({}{}) ", sign > 0 ? "!" : "",
                          resolve(text.substr(1 + sign, blank - 1 - sign)));
      text = trimmed(std::string_view(text).substr(blank));
    }
    const std::string opcode = text.substr(0, text.find_first_of(" \t"));
    ++instructions_, double_instructions_ += opcode.find(".f64") != std::string::npos ? 1 : 0;
    if (opcode.starts_with("bra") || opcode == "ret") count_stretch();
    body_ += guard +
             translate_instruction(
                 text, [this](const std::string& operand) { return resolve(operand); }) +
             '\n';
  }

  // Counts the instructions since the last label or branch.
  void count_stretch() {
    body_ += fmt::format("thread->instructions += {}; thread->double_instructions += {};\n",
                         instructions_, double_instructions_);
    instructions_ = double_instructions_ = 0;
  }

  std::string resolve(const std::string& operand) {
    static const std::map<std::string, std::string> special = {
        {"%tid.x", "thread->index"}, {"%ntid.x", "thread->threads"}, {"%ctaid.x", "thread->block"}};
    if (special.contains(operand)) return special.at(operand);
    if (addresses_.contains(operand)) return addresses_.at(operand);
    if (module_.globals.contains(operand)) {
      const auto [place, is_new] = used_.emplace(operand, used_bytes_.size());
      if (is_new) {
        for (const unsigned char byte : module_.globals.at(operand)) used_bytes_.push_back(byte);
        used_bytes_.resize((used_bytes_.size() + 15) / 16 * 16);
      }
      return fmt::format("((u64)globals + {})", place->second);
    }
    if (operand.find_first_of(".|!") != std::string::npos) unknown(operand);
    return *registers_.insert(replace_all("r_" + operand, "%", "")).first;
  }

  void finish_entry() {
    functions_ += fmt::format("extern \"C\" void {}(Thread* thread) {{\nu64 r_{}{};\n{}}}\n", name_,
                              registers_.empty() ? "" : ", ", fmt::join(registers_, ", "), body_);
  }

  PtxModule module_;
  std::map<std::string, std::size_t> used_;  // the globals that code refers to, and their places
  std::vector<int> used_bytes_ = std::vector<int>(32);
  std::string functions_;

  // Of the entry at hand.
  int depth_ = 0, instructions_ = 0, double_instructions_ = 0;
  std::string name_, body_;
  std::set<std::string> registers_;
  std::map<std::string, std::string> addresses_;
};

}  // namespace

PtxModule translate_ptx(std::string_view ptx) { return Translator().translate(ptx); }

}  // namespace klarm::emulator
