// Whole files in and out.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

namespace klarm {

// Nothing if it cannot be opened; errno then says why. Reads no more than `most` bytes.
std::optional<std::string> read_file(const std::filesystem::path& path,
                                     std::size_t most = std::string::npos);

// Makes the folders too. Throws if the write fails.
void write_file(const std::filesystem::path& path, std::string_view contents);

// Writes a new file and flushes it to the disk. If that fails, it removes the file and throws.
void write_durably(const std::filesystem::path& path, std::string_view contents);
// So that a crash leaves the old file or the new one, whole.
void replace_file(const std::filesystem::path& path, std::string_view contents);
// Flushes the renames in it.
void flush_folder(const std::filesystem::path& folder);

// A new private folder inside `parent`, which goes when this does.
class ScratchFolder {
 public:
  explicit ScratchFolder(
      const std::filesystem::path& parent = std::filesystem::temp_directory_path());
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

}  // namespace klarm
