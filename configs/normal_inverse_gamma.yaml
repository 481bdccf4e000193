title: A mean and a variance, with a conjugate prior
model: ../stan_models/normal_inverse_gamma.stan
data:
  N: 10
  x: [1.6, 3.3, 1.6, 2.7, 1.4, -0.7, 2.0, 1.1, 0.0, 2.3]  # simulated
seed: 123
