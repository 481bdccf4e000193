// Mean-field is too narrow: its sd is sqrt(1 - rho^2) where the truth is 1.
data {
  real<lower=-1, upper=1> rho;
}
parameters {
  vector[2] x;
}
model {
  x ~ multi_normal([0, 0], [[1, rho], [rho, 1]]);
}
