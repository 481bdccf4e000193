// The model that the launcher, or an installed CmdStan, is given. An environment variable turns on
// each wrapper, so without them the executable behaves as any other Stan program.
#pragma once

#include "at_points.hpp"
#include "chosen_outputs.hpp"
#include "learned_model.hpp"

namespace launcher {

inline stan::model::model_base& wrapped(stan::model::model_base& whole) {
  // The launcher and cmdstan_header.hpp may be in one executable.
  if (dynamic_cast<ForwardingModel*>(&whole)) return whole;
  stan::model::model_base* model = &whole;
  if (const char* list = std::getenv("VICOMPARE_OUTPUTS")) model = new ChosenOutputs(*model, list);
  if (const char* options = std::getenv("VICOMPARE_AT")) model = new AtPoints(*model, options);
  if (const char* folder = std::getenv("VICOMPARE_LEG")) model = new LearnedModel(*model, folder);
  if (model != &whole) end_setup();
  return *model;
}

}  // namespace launcher
