// A normal mean with missing values, a bound from the data, and N outputs of each kind.
data {
  int N;
  vector[3] y;  // NaN where missing
  real lowest;
}
parameters {
  real<lower=lowest> mu;
}
transformed parameters {
  vector[N] copies = rep_vector(mu, N);
}
model {
  for (value in y) {
    if (!is_nan(value)) {
      value ~ normal(mu, 1);
    }
  }
}
generated quantities {
  vector[N] shifted = copies + 1;
  real square = mu ^ 2;
}
