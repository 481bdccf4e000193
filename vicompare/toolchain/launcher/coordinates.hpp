// The map from NUTS's coordinates to the program's unconstrained ones, and its gradient.
// pipeline/chains/coordinates.py describes the map, and the file that this reads.
#pragma once
#include <istream>
#include <stan/math/prim/fun/Eigen.hpp>
#include <vector>

namespace launcher {

// Two doubles for its size, then its entries, column by column.
inline Eigen::MatrixXd read_matrix(std::istream& file) {
  double size[2] = {};
  file.read(reinterpret_cast<char*>(size), sizeof size);
  Eigen::MatrixXd matrix(static_cast<int>(size[0]), static_cast<int>(size[1]));
  if (!file.read(reinterpret_cast<char*>(matrix.data()), matrix.size() * sizeof(double)))
    throw std::runtime_error("the file of learned coordinates is cut short");
  return matrix;
}

class Coordinates {
  using Vector = Eigen::VectorXd;
  using Matrix = Eigen::MatrixXd;

  struct Stage {
    int first, size;
    Matrix weights;  // B above D above F, with a column for each feature
    Vector terms, width, inner, adjoint;
  };

 public:
  explicit Coordinates(std::istream& file) {
    const Vector header = read_matrix(file);
    scales_ = header[0], parents_ = header[1], reach_ = header[2];
    order_ = read_matrix(file).col(0).cast<int>();
    for (Vector* vector : {&centre_, &spread_, &shift_, &scale_, &stretch_})
      *vector = read_matrix(file);
    directions_ = read_matrix(file);
    skew_ = read_matrix(file);
    skew_slopes_.resize(skew_.rows(), 2);
    for (Eigen::Index i = 3; i < header.size(); ++i) {
      Stage& stage = stages_.emplace_back();
      stage.weights = read_matrix(file);
      stage.first = header[i], stage.size = stage.weights.rows() / 3;
      stage.adjoint.resize(stage.weights.rows());
    }
    features_ = Vector::Ones(1 + scales_ + parents_);
  }

  Eigen::Index size() const { return order_.size(); }

  // Writes the program's point to `x`, and returns the part of the log Jacobian that varies.
  double forward(const double* point, double* x) {
    y_ = Eigen::Map<const Vector>(point, size());
    stretch(y_);
    y_ = shift_ + scale_.cwiseProduct(y_);
    double log_jacobian = 0;
    for (Eigen::Index i = 0; i < skew_.rows(); ++i) {
      const double z = y_[i], root = std::hypot(1, z), b = skew_(i, 1), c = skew_(i, 2);
      const double slope = b + c * z / root;
      y_[i] = skew_(i, 0) + b * z + c * root;
      skew_slopes_.row(i) << slope, c / (root * root * root * slope);
      log_jacobian += std::log(slope);
    }
    for (Stage& stage : stages_) {
      const int count = stage.weights.cols(), size = stage.size;
      for (int i = 0; i < count - 1 - scales_; ++i) {
        const double value = features_[1 + scales_ + i] = std::clamp(y_[i], -reach_, reach_);
        if (i < scales_) features_[1 + i] = std::sqrt(1 + value * value);
      }
      stage.terms.noalias() = stage.weights * features_.head(count);
      auto own = y_.segment(stage.first, size);
      stage.width = stage.terms.segment(size, size).array().exp();
      stage.inner = own + stage.terms.tail(size);
      own = stage.terms.head(size) + stage.width.cwiseProduct(stage.inner);
      log_jacobian += stage.terms.segment(size, size).sum();
    }
    for (Eigen::Index i = 0; i < size(); ++i) x[order_[i]] = centre_[i] + spread_[i] * y_[i];
    return log_jacobian;
  }

  // From the program's gradient at the point of the last `forward`, that in NUTS's coordinates.
  void backward(const double* slope, double* gradient) {
    g_.resize(size());
    for (Eigen::Index i = 0; i < size(); ++i) g_[i] = spread_[i] * slope[order_[i]];
    for (auto stage = stages_.rbegin(); stage != stages_.rend(); ++stage) {
      const int size = stage->size;
      auto own = g_.segment(stage->first, size);
      stage->adjoint.head(size) = own;
      own.array() *= stage->width.array();
      stage->adjoint.segment(size, size) = own.array() * stage->inner.array() + 1;
      stage->adjoint.tail(size) = own;
      pulled_.noalias() = stage->weights.transpose() * stage->adjoint;
      for (int i = 0; i < pulled_.size() - 1 - scales_; ++i) {
        if (!(std::abs(y_[i]) < reach_)) continue;
        g_[i] += pulled_[1 + scales_ + i];
        if (i < scales_) g_[i] += pulled_[1 + i] * y_[i] / features_[1 + i];
      }
    }
    for (Eigen::Index i = 0; i < skew_.rows(); ++i)
      g_[i] = g_[i] * skew_slopes_(i, 0) + skew_slopes_(i, 1);
    g_.array() *= scale_.array();
    stretch(g_);
    Eigen::Map<Vector>(gradient, size()) = g_;
  }

 private:
  // It is symmetric, and so serves both ways.
  void stretch(Vector& vector) {
    if (!stretch_.size()) return;
    along_.noalias() = directions_.transpose() * vector;
    along_.array() *= stretch_.array() - 1;
    vector.noalias() += directions_ * along_;
  }

  int scales_, parents_;
  double reach_;
  Eigen::VectorXi order_;
  Vector centre_, spread_, shift_, scale_, stretch_;
  Matrix directions_, skew_;
  Matrix skew_slopes_;  // of each skewed coordinate, and of its log Jacobian
  std::vector<Stage> stages_;
  Vector y_, g_, features_, pulled_, along_;  // kept, so that no step allocates
};

}  // namespace launcher
