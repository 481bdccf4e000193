// Correlated intercepts and slopes, non-centred, as formula front ends write them.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] x;
  vector[N] y;
}
parameters {
  vector[2] b;
  real<lower=0> sigma;
  vector<lower=0>[2] tau;
  matrix[2, J] z;
  cholesky_factor_corr[2] L;
}
transformed parameters {
  matrix[J, 2] r = (diag_pre_multiply(tau, L) * z)';
}
model {
  b ~ normal(0, 5);
  sigma ~ student_t(3, 0, 2.5);
  tau ~ student_t(3, 0, 2.5);
  L ~ lkj_corr_cholesky(1);
  to_vector(z) ~ std_normal();
  y ~ normal((b[1] + col(r, 1))[group] + (b[2] + col(r, 2))[group] .* x, sigma);
}
