// A von Mises-Fisher direction, with E[u[3]] = coth(20) - 1 / 20, and a function written in C++.
functions {
  real twice(data real x);
}
parameters {
  unit_vector[3] u;
  real level;
}
model {
  target += 20 * u[3];
  level ~ normal(1, 2);
}
generated quantities {
  real doubled = twice(level);
}
