// A cubic trend in counts, with a centred effect for each observation and bounded coefficients.
data {
  int<lower=1> N;
  matrix[N, 3] X;
  array[N] int<lower=0> y;
}
parameters {
  real<lower=-20, upper=20> alpha;
  vector<lower=-10, upper=10>[3] beta;
  real<lower=0, upper=5> tau;
  vector[N] eps;
}
transformed parameters {
  vector[N] log_rate = alpha + X * beta + eps;
}
model {
  eps ~ normal(0, tau);
  y ~ poisson_log(log_rate);
}
