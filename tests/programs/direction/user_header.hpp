#include <ostream>

#include "parts/factor.hpp"
#include "parts/factor.hpp"

namespace direction_model_namespace {
double twice(const double& x, std::ostream*) { return factor * x; }
}
