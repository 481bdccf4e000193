// For a model that computes its own gradient, and so has no need of Stan's tape.
#pragma once

#include <functional>
#include <ostream>

namespace launcher {

// Returns the log density, without constants and with the Jacobian.
inline std::function<double(const double* point, double* gradient, std::ostream*)> direct_gradient;

}  // namespace launcher
