title: Two correlated predictors
model: ../stan_models/regression.stan
data: {N: 40, rho: 0.92}
datasets: {simulate: ../stan_models/regression_generator.stan, count: 200}
reference: none
draws: 1000
seed: 123
methods: [meanfield, pathfinder, laplace]
