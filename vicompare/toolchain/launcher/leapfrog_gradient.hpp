// The gradient at each of NUTS's steps. Stan's own builds a new stream for messages every time,
// which on a small program is a tenth of all its work.
#pragma once

#include <stan/model/gradient.hpp>
#include <stan/model/model_base.hpp>

#include "direct_gradient.hpp"

template <>
inline void stan::model::gradient(const model_base& model, const Eigen::VectorXd& point,
                                  double& value, Eigen::VectorXd& slope,
                                  callbacks::logger& logger) {
  thread_local std::stringstream messages;
  const auto pass_on = [&] {
    if (messages.str().empty()) return;
    logger.info(messages);
    messages = std::stringstream();
  };
  try {
    if (launcher::direct_gradient) {
      slope.resize(point.size());
      value = launcher::direct_gradient(point.data(), slope.data(), &messages);
    } else {
      gradient(model, point, value, slope, &messages);
    }
  } catch (const std::exception&) {
    pass_on();
    throw;
  }
  pass_on();
}
