// A constrained parameter with a heavy tail, which a Gaussian on log(s) cuts short.
// The posterior is conjugate. s is a variance.
data {
  int<lower=1> N;
  vector[N] x;
}
parameters {
  real<lower=0> s;
  real m;
}
model {
  s ~ inv_gamma(2, 3);
  m ~ normal(0, sqrt(s));
  x ~ normal(m, sqrt(s));
}
