title: Three Gaussians for one skewed density
model: ../stan_models/skew_normal.stan
seed: 123
methods:
  - {method: mcmc, adapt_delta: 0.95}
  - meanfield
  - fullrank
  - pathfinder
  - laplace
  - fixed_sample  # reverse KL
  - moment_match  # forward KL
