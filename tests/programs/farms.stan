data {
  int<lower=1> N, J, K;
  array[N] int<lower=1, upper=J> farm;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  vector[J] alpha_raw;
  real mu;
  vector[K] beta;
  real<lower=0> tau, sigma;
}
transformed parameters {
  vector[J] alpha = mu + tau * alpha_raw;
}
model {
  mu ~ normal(0, 10);
  beta ~ normal(0, 5);
  tau ~ normal(0, 2);
  sigma ~ normal(0, 2);
  alpha_raw ~ std_normal();
  y ~ normal(alpha[farm] + X * beta, sigma);
}
