// x has two modes, `gap` apart. The second has the weight `share`.
data {
  real gap;
  real share;
}
parameters {
  vector[2] x;
}
model {
  target += log_mix(share, normal_lpdf(x[1] | -gap / 2, 0.1), normal_lpdf(x[1] | gap / 2, 0.1));
  x[2] ~ std_normal();
}
