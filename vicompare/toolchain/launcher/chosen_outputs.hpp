// A model that writes only its parameters and the variables named in $VICOMPARE_OUTPUTS.
// Unless one of them is a generated quantity, that block is not run at all.
#pragma once

#include <set>
#include <sstream>

#include "forwarding_model.hpp"
#include "uncharged.hpp"

namespace launcher {

class ChosenOutputs final : public ForwardingModel {
 public:
  ChosenOutputs(const model_base& model, const std::string& list) : ForwardingModel(model) {
    std::set<std::string> wanted;
    std::istringstream words(list);
    for (std::string word; words >> word;) wanted.insert(word);
    Names parameters, with_transformed, all;
    model.constrained_param_names(parameters, false, false);
    model.constrained_param_names(with_transformed, true, false);
    model.constrained_param_names(all, true, true);
    for (size_t i = 0; i < all.size(); ++i)
      if (i < parameters.size() || wanted.count(all[i].substr(0, all[i].find_first_of(".:")))) {
        columns_.push_back(i);
        names_.push_back(all[i]);
        transformed_ |= i >= parameters.size();
        generated_ |= i >= with_transformed.size();
      }
  }

  void constrained_param_names(Names& names, bool tp, bool gq) const override {
    if (tp && gq)
      names.insert(names.end(), names_.begin(), names_.end());
    else
      model_.constrained_param_names(names, tp, gq);
  }
  void write_array(stan::rng_t& rng, Vector& x, Vector& row, bool tp, bool gq,
                   std::ostream* out) const override {
    if (!(tp && gq)) return model_.write_array(rng, x, row, tp, gq, out);
    choose(row, [&](Vector& all) { model_.write_array(rng, x, all, transformed_, generated_, out); });
  }
  void write_array(stan::rng_t& rng, Reals& x, Ints& i, Reals& row, bool tp, bool gq,
                   std::ostream* out) const override {
    if (!(tp && gq)) return model_.write_array(rng, x, i, row, tp, gq, out);
    choose(row, [&](Reals& all) { model_.write_array(rng, x, i, all, transformed_, generated_, out); });
  }

 private:
  // NUTS keeps what was written before an exception, so the row is filled either way.
  template <typename Row, typename Write>
  void choose(Row& row, const Write& write) const {
    const OutputTimer timer;
    Row all;
    std::exception_ptr failure;
    try {
      write(all);
    } catch (...) {
      failure = std::current_exception();
    }
    row.resize(columns_.size());
    for (size_t i = 0; i < columns_.size(); ++i)
      row[i] = columns_[i] < static_cast<size_t>(all.size()) ? all[columns_[i]] : NAN;
    if (failure) std::rethrow_exception(failure);
  }

  std::vector<size_t> columns_;
  Names names_;
  bool transformed_ = false, generated_ = false;
};

}  // namespace launcher
