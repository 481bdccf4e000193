// Logistic regression with three crossed factors, non-centred.
data {
  int<lower=1> N;
  array[3] int<lower=1> levels;
  array[3, N] int<lower=1> level;
  matrix[N, 1] x;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  real mu;
  vector[1] beta;
  vector<lower=0>[3] tau;
  vector[levels[1]] z_a;
  vector[levels[2]] z_b;
  vector[levels[3]] z_c;
}
transformed parameters {
  vector[levels[1]] a = tau[1] * z_a;
  vector[levels[2]] b = tau[2] * z_b;
  vector[levels[3]] c = tau[3] * z_c;
}
model {
  mu ~ normal(0, 5);
  beta ~ normal(0, 5);
  tau ~ normal(0, 0.5);
  z_a ~ std_normal();
  z_b ~ std_normal();
  z_c ~ std_normal();
  y ~ bernoulli_logit_glm(x, (mu + a)[level[1]] + b[level[2]] + c[level[3]], beta);
}
