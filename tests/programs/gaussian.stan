// A chain of any length whose neighbours correlate by rho. x[d] has mean d and sd scale[d].
data {
  int<lower=2> D;
  real<lower=-1, upper=1> rho;
  vector<lower=0>[D] scale;
}
parameters {
  vector[D] x;
}
model {
  vector[D] z = (x - linspaced_vector(D, 1, D)) ./ scale;
  z[1] ~ std_normal();
  z[2:] ~ normal(rho * z[:D - 1], sqrt(1 - square(rho)));
}
generated quantities {
  int above = x[1] > 1;
  real pi_ = pi();
}
