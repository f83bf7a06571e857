# Writes OUTPUT, a source file that holds the text of every header under ROOT/kernels, so that the
# program can compile kernels wherever it is installed.
file(GLOB_RECURSE headers RELATIVE "${ROOT}" "${ROOT}/kernels/*.hpp")
file(WRITE "${OUTPUT}" "#include \"host/specialise/specialisation.hpp\"\n\n"
  "const klarm::Headers& klarm::kernel_headers() {\n  static const Headers headers = {\n")
foreach(header IN LISTS headers)
  file(READ "${ROOT}/${header}" text)
  file(APPEND "${OUTPUT}" "{\"${header}\", R\"header(${text})header\"},\n")
endforeach()
file(APPEND "${OUTPUT}" "  };\n  return headers;\n}\n")
