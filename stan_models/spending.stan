// Clusters of customer spend. The centres are not ordered, so fits disagree on which cluster is
// which until the config relabels them.
data {
  int<lower=1> N;
  int<lower=1> K;
  vector[N] y;
  real<lower=0> sigma; // known sd within a cluster
  real m0;             // prior mean of each centre
  real<lower=0> s0;    // prior sd of each centre
  real<lower=0> alpha; // Dirichlet concentration of the weights
}
parameters {
  simplex[K] theta;
  vector[K] mu;
}
model {
  theta ~ dirichlet(rep_vector(alpha, K));
  mu ~ normal(m0, s0);
  vector[K] log_theta = log(theta);
  for (n in 1:N) {
    vector[K] terms = log_theta;
    for (k in 1:K) {
      terms[k] += normal_lpdf(y[n] | mu[k], sigma);
    }
    target += log_sum_exp(terms);
  }
}
