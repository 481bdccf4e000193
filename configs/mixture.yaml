title: Two clusters
model: ../stan_models/mixture.stan
data:
  - mixture.json  # simulated: 25 points centred on -1.07 and 25 on 0.98, with sd 0.4
  - {K: 2, sigma: 0.4, m0: 0, s0: 2, alpha: 1}
seed: 123
methods:
  - mcmc
  - meanfield
  - fullrank
  - pathfinder
  - laplace
  - {method: cavi, family: gaussian_mixture}
