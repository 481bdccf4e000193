// An unknown mean and precision: hand-derived coordinate ascent beside the generic methods.
data {
  int<lower=1> N;
  vector[N] y;
  real mu0;
  real<lower=0> tau0;
  real<lower=0> a0;
  real<lower=0> b0;
}
parameters {
  real mu;
  real<lower=0> tau;
}
model {
  mu ~ normal(mu0, inv_sqrt(tau0));
  tau ~ gamma(a0, b0);
  y ~ normal(mu, inv_sqrt(tau));
}
