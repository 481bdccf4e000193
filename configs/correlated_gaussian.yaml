title: A bivariate normal with correlation 0.9
model: ../stan_models/correlated_gaussian.stan
data: {rho: 0.9}
seed: 123
methods:
  - mcmc
  - meanfield
  - fullrank
  - pathfinder
  - laplace
  - {method: meanfield, name: meanfield-tight, tol_rel_obj: 1e-4, grad_samples: 20}
  - {method: fixed_sample, name: reverse-kl, family: meanfield}
  - {method: moment_match, name: forward-kl, family: meanfield}
