title: An unknown mean and precision
model: ../stan_models/normal_gamma.stan
data:
  N: 20
  # simulated from a normal with mean 2 and sd 1.5
  y: [-0.15, -0.67, -0.43, 1.17, 3.55, 2.26, 1.1, 0.4, 1.21, 1.39,
      1.15, -0.15, 1.29, 3.53, -1.26, 1.64, -1.18, 2.27, 0.88, -1.13]
  mu0: 0
  tau0: 0.1
  a0: 2
  b0: 2
seed: 123
methods:
  - mcmc
  - meanfield
  - fullrank
  - pathfinder
  - laplace
  - fixed_sample
  - bbvi
  - {method: cavi, family: normal_gamma}
  - {method: svi, family: normal_gamma, batch_size: 5}
