// Compiled into each program by an installed CmdStan, whose `main` then gets a wrapped model.
#include <stan/model/model_header.hpp>

#include "timed_numbers.hpp"
#include "wrapped_model.hpp"

stan::model::model_base& new_whole_model(stan::io::var_context&, unsigned int, std::ostream*);

stan::model::model_base& new_model(stan::io::var_context& data, unsigned int seed,
                                   std::ostream* out) {
  if (std::getenv("VICOMPARE_OUTPUTS")) launcher::time_numbers();
  return launcher::wrapped(new_whole_model(data, seed, out));
}

// The function that stanc generates comes after this header.
#define new_model new_whole_model

#if __has_include("user_header.hpp")
#include "user_header.hpp"
#endif
