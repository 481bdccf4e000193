title: Eight schools
model: ../stan_models/eight_schools.stan
data:  # Rubin (1981), Estimation in parallel randomized experiments
  J: 8
  y: [28, 8, -3, 7, -1, 1, 18, 12]
  sigma: [15, 10, 16, 11, 9, 11, 10, 18]
seed: 123
variables: [mu, tau, theta]
methods:
  - {method: mcmc, adapt_delta: 0.95}
  - meanfield
  - fullrank
  - pathfinder
  - laplace
  - fixed_sample
