// Uncorrelated intercepts and slopes, non-centred. In some groups x is always zero.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] x;
  vector[N] y;
}
parameters {
  real mu_alpha;
  real mu_beta;
  real<lower=0> tau_alpha;
  real<lower=0> tau_beta;
  real<lower=0> sigma;
  vector[J] z_alpha;
  vector[J] z_beta;
}
transformed parameters {
  vector[J] alpha = mu_alpha + tau_alpha * z_alpha;
  vector[J] beta = mu_beta + tau_beta * z_beta;
}
model {
  [mu_alpha, mu_beta] ~ normal(0, 10);
  [tau_alpha, tau_beta, sigma] ~ normal(0, 1);
  z_alpha ~ std_normal();
  z_beta ~ std_normal();
  y ~ normal(alpha[group] + beta[group] .* x, sigma);
}
