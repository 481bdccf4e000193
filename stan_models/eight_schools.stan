// Coaching effects in eight schools, non-centred. The mode lies at a large tau, far from the
// bulk of the posterior, so Laplace fails badly.
data {
  int<lower=1> J;
  vector[J] y;              // estimated effects
  vector<lower=0>[J] sigma; // their standard errors
}
parameters {
  real mu;
  real<lower=0> tau;
  vector[J] eta;
}
transformed parameters {
  vector[J] theta = mu + tau * eta;
}
model {
  eta ~ std_normal();
  mu ~ normal(0, 5);
  tau ~ cauchy(0, 5);
  y ~ normal(theta, sigma);
}
