// Normal intercepts, centred, with a group-level predictor.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[J] u;
  vector[N] x;
  vector[N] y;
}
parameters {
  real mu;
  real gamma;
  real beta;
  real<lower=0> tau;
  real<lower=0> sigma;
  vector[J] alpha;
}
model {
  [mu, gamma, beta] ~ normal(0, 10);
  [tau, sigma] ~ normal(0, 1);
  alpha ~ normal(mu + gamma * u, tau);
  y ~ normal(alpha[group] + beta * x, sigma);
}
