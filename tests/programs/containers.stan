// An output of every awkward kind, each a known function of the parameters.
parameters {
  real a;
  matrix[2, 3] m;
  vector[0] empty;
  simplex[3] share;
  tuple(real, vector[2]) pair;
}
transformed parameters {
  array[2] vector[3] rows_of_m = {m[1]', m[2]'};
}
model {
  [a, pair.1] ~ std_normal();
  to_vector(m) ~ std_normal();
  pair.2 ~ std_normal();
}
generated quantities {
  array[2] int counts = {a > 0, 2147483647};
  array[0, 2] int none;
  vector[3] broken = [not_a_number(), positive_infinity(), negative_infinity()]';
  complex z = to_complex(a, -a);
  array[2] tuple(int, row_vector[3]) records = {(1, m[1]), (2, m[2])};
  real noise = std_normal_rng();
  real twice = 2 * noise;
}
