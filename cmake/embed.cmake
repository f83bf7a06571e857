# Writes OUTPUT, a source file whose FUNCTION gives the text of every file that matches PATTERN under
# ROOT, so that the program has them wherever it is installed.
file(GLOB_RECURSE paths RELATIVE "${ROOT}" "${ROOT}/${PATTERN}")
file(WRITE "${OUTPUT}" "#include <map>\n#include <string>\n\nnamespace klarm {\n"
  "const std::map<std::string, std::string>& ${FUNCTION}() {\n  static const std::map<std::string, std::string> files = {\n")
foreach(path IN LISTS paths)
  file(READ "${ROOT}/${path}" text)
  file(APPEND "${OUTPUT}" "{\"${path}\", R\"file(${text})file\"},\n")
endforeach()
file(APPEND "${OUTPUT}" "  };\n  return files;\n}\n}\n")
