#include "host/backend/fingerprint.hpp"

#include "host/specialise/specialisation.hpp"
#include "host/support/digest.hpp"

namespace klarm {

std::string fingerprint(const Cell& cell) {
  std::string all = std::to_string(cell.run().seed);
  for (const Part& part : describe(cell, Path::whole).parts) {
    for (const Fields* fields : {&part.params, &part.step}) {
      Layout layout;
      layout.widen(*fields);
      all += layout.declare("");
      Span span;
      for (const Field& field : fields->all()) span = span | field.span;
      for (int k = 1; k <= span.length(); ++k) {
        Bytes bytes(layout.bytes(Precision::twice));
        layout.pack(*fields, Precision::twice, k, 0, bytes);
        all.append(bytes.begin(), bytes.end());
      }
    }
  }
  return digest({all});
}

}  // namespace klarm
