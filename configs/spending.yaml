title: Three kinds of customer
model: ../stan_models/spending.stan
table:
  file: spending.csv  # simulated: clusters at 30, 70 and 120, with sd 10
  rows: N
  columns: {y: spend}
data: {K: 3, sigma: 10, m0: 70, s0: 50, alpha: 1}
relabel: {by: mu, companions: [theta]}
seed: 123
methods:
  # From Stan's default start, near zero, a chain can leave one cluster empty for good.
  - {method: mcmc, inits: {mu: [100, 40, 60]}}
  - meanfield
  - pathfinder
  - laplace
  - {method: cavi, family: gaussian_mixture}
  - {method: svi, family: gaussian_mixture, batch_size: 50}
