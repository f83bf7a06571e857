// A program that runs beside the test.
#pragma once

#include <sys/types.h>

#include <functional>

#include "host/support/files.hpp"
#include "host/support/process.hpp"

namespace klarm::test {

class Child {
 public:
  // It has the build's own kernel cache.
  explicit Child(Names command);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  [[nodiscard]] pid_t id() const { return id_; }
  void signal(int number) const;
  Finished wait();

 private:
  ScratchFolder scratch_;
  pid_t id_ = 0;
};

// False if it has not come true within a minute.
bool eventually(const std::function<bool()>& holds);

}  // namespace klarm::test
