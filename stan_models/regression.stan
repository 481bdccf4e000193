// A regression on two predictors with a known noise, whose posterior is exactly Gaussian.
data {
  int<lower=0> N;
  matrix[N, 2] X;
  vector[N] y;
}
parameters {
  vector[2] b;
}
model {
  b ~ std_normal();
  y ~ normal(X * b, 1);
}
generated quantities {
  vector[N] log_lik;
  array[N] real y_rep = normal_rng(X * b, 1);
  for (n in 1:N) {
    log_lik[n] = normal_lpdf(y[n] | X[n] * b, 1);
  }
}
