// Draws b from the prior of regression.stan, then predictors that correlate by rho, then y.
data {
  int<lower=0> N;
  real<lower=-1, upper=1> rho;
}
generated quantities {
  vector[2] b = [std_normal_rng(), std_normal_rng()]';
  matrix[N, 2] X;
  for (n in 1:N) {
    X[n, 1] = std_normal_rng();
    X[n, 2] = normal_rng(rho * X[n, 1], sqrt(1 - square(rho)));
  }
  vector[N] y = to_vector(normal_rng(X * b, 1));
}
