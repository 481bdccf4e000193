// Two-parameter item response: people and items are crossed, and their effects multiply.
data {
  int<lower=1> P;
  int<lower=1> I;
  array[I, P] int<lower=0, upper=1> y;
}
parameters {
  real mu_a;
  real mu_b;
  real<lower=0> tau_a;
  real<lower=0> tau_b;
  vector[I] z_a;
  vector[I] z_b;
  vector[P] ability;
}
transformed parameters {
  vector[I] discrimination = exp(mu_a + tau_a * z_a);
  vector[I] difficulty = mu_b + tau_b * z_b;
}
model {
  [mu_a, tau_a] ~ normal(0, 1);
  [mu_b, tau_b] ~ normal(0, 2);
  z_a ~ std_normal();
  z_b ~ std_normal();
  ability ~ std_normal();
  for (i in 1:I) {
    y[i] ~ bernoulli_logit(discrimination[i] * (ability - difficulty[i]));
  }
}
