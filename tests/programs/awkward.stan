// One-dimensional densities that trouble optimisers, chosen by the data to save compiling.
data {
  int<lower=1, upper=5> kind;
}
parameters {
  real x;
}
model {
  if (kind == 1) {  // two modes
    target += log_mix(0.5, normal_lpdf(x | -1.5, 0.1), normal_lpdf(x | 1.5, 0.1));
  } else if (kind == 2) {  // a wall, eight sds from the mean
    if (x > 1.8) reject("beyond the wall");
    x ~ normal(1, 0.1);
  } else if (kind == 3) {  // no point is allowed
    reject("never allowed");
  } else if (kind == 5) {  // only points next to zero are allowed
    if (abs(x) > 1e-4) reject("too far out");
    x ~ normal(0, 1e-5);
  } else {  // heavy tails
    x ~ student_t(3, 0, 1);
  }
}
