title: Recovery at 80 clinics
model: ../stan_models/clinics.stan
table:
  file: clinics.csv  # simulated: mu 0.5, beta 0.4 and tau 0.6
  rows: J
  columns: {patients: patients, recovered: recovered, urban: urban}
seed: 123
variables: [mu, beta, tau, log_odds]
check: {seeds: 8}
methods:
  - mcmc
  - meanfield
  - fullrank
  - pathfinder
  - laplace
  - nested
