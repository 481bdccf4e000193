// Poisson counts on a latent AR(1) series, centred.
data {
  int<lower=2> T;
  array[T] int<lower=0> y;
}
parameters {
  real mu;
  real<lower=-1, upper=1> phi;
  real<lower=0> tau;
  vector[T] h;
}
model {
  mu ~ normal(0, 5);
  (phi + 1) / 2 ~ beta(5, 2);
  tau ~ normal(0, 1);
  h[1] ~ normal(mu, tau / sqrt(1 - square(phi)));
  h[2:T] ~ normal(mu + phi * (h[1:(T - 1)] - mu), tau);
  y ~ poisson_log(h);
}
