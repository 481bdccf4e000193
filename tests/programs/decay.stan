// Exponential decay through a loose ODE solver. y = exp(-rate), so rate is near 2 with sd 0.037.
functions {
  vector slope(real t, vector y, real rate) {
    return -rate * y;
  }
}
parameters {
  real<lower=0> rate;
}
model {
  array[1] vector[1] y = ode_rk45_tol(slope, [1]', 0, {1}, 1e-4, 1e-4, 1000, rate);
  exp(-2) ~ normal(y[1, 1], 0.005);
  rate ~ exponential(1);
}
