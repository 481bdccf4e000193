// CmdStan's command line, cut down to the arguments that this launcher implements.
#pragma once

#include <ostream>
#include <string>
#include <vector>

namespace launcher {

struct Argument {
  enum class Kind { group, choice, count, real, flag, text };

  std::string name;
  Kind kind;
  std::string value;
  std::vector<Argument> children;
  bool given = false;

  const Argument& operator[](const std::string& child) const;
  const Argument& chosen() const { return (*this)[value]; }
  unsigned int count(const std::string& child) const;
  double real(const std::string& child) const;
  bool flag(const std::string& child) const { return (*this)[child].value == "true"; }
  const std::string& text(const std::string& child) const { return (*this)[child].value; }
};

// Throws std::invalid_argument for anything unknown, repeated or out of range.
Argument parse_arguments(const std::vector<std::string>& words);

void write_as_comments(const Argument& group, std::ostream& out, const std::string& prefix);
void write_as_json_members(const Argument& group, std::ostream& out);

}  // namespace launcher
