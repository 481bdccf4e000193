// Recovery at many clinics, each with its own log odds, non-centred. Given the clinics' effects,
// their sd is known far more tightly than it is on its own, so any Gaussian makes it too narrow.
data {
  int<lower=1> J;
  array[J] int<lower=0> patients;
  array[J] int<lower=0> recovered;
  vector[J] urban;
}
parameters {
  real mu;
  real beta;
  real<lower=0> tau;
  vector[J] z;
}
transformed parameters {
  vector[J] log_odds = mu + beta * urban + tau * z;
}
model {
  mu ~ normal(0, 2);
  beta ~ normal(0, 1);
  tau ~ normal(0, 1);
  z ~ std_normal();
  recovered ~ binomial_logit(patients, log_odds);
}
