title: Two successes in ten trials
model: ../stan_models/bernoulli.stan
data:
  N: 10
  y: [0, 1, 0, 0, 0, 0, 0, 0, 0, 1]
seed: 123
draws: 4000
