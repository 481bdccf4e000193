// Each thing that the interpreter's models are rewritten for, and each kind of constraint.
functions {
  real positive_jacobian(real x) {
    jacobian += x;
    return exp(x);
  }
  void prior_lp(real x) {
    x ~ normal(0, 3);
  }
  real part_lpmf(array[] int counts, int first, int last, real rate) {
    return poisson_lupmf(counts | rate);
  }
}
data {
  int<lower=0> N;
  array[N] int<lower=0> counts;
  matrix[2, 3] X;
  array[2] row_vector[3] rows;
  array[0] real nothing;
  real fatal_above;
}
transformed data {
  real centre = normal_rng(0, 1);
  if (N == 1) reject("one (count) is \too few: ", N);
}
parameters {
  real raw;
  real<lower=-1, upper=2> bounded;
  real<lower=bounded> above;
  real<offset=1, multiplier=above - bounded> scaled;
  array[2] simplex[3] shares;
  ordered[2] cuts;
  unit_vector[2] direction;
  sum_to_zero_vector[3] effects;
  cholesky_factor_corr[2] L;
  matrix[2, 3] B;
}
transformed parameters {
  real rate = positive_jacobian(raw);
}
model {
  if (raw > fatal_above) fatal_error("raw is ", raw);
  prior_lp(bounded);
  rate ~ gamma(2, 1);
  target += reduce_sum(part_lupmf, counts, 1, rate);
  above ~ normal(centre, 1);
  scaled ~ normal(1, above - bounded);
  cuts ~ normal([-1, 1]', 0.5);
  effects ~ normal(direction[1], 2);
  target += 3 * direction[2];
  L ~ lkj_corr_cholesky(3);
  for (i in 1:2) {
    shares[i] ~ dirichlet([2, 3, 4 + i]');
    B[i] ~ normal(X[i] + rows[i], 2);
  }
}
generated quantities {
  real noise = normal_rng(0, 1);
  matrix[2, 3] residual = B - X;
}
