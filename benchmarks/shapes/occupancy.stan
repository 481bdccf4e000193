// Species at sites, with correlated effects on presence and on detection. A site where a species
// was never seen is a mixture: it is absent there, or was missed on every visit.
data {
  int<lower=1> S;
  int<lower=1> sites;
  int<lower=1> visits;
  vector[S] seen_at;    // sites
  vector[S] detections; // over all of them
}
parameters {
  real alpha;
  real beta;
  vector<lower=0>[2] tau;
  real<lower=-1, upper=1> rho;
  vector[S] z1;
  vector[S] z2;
}
transformed parameters {
  vector[S] presence = alpha + tau[1] * z1;
  vector[S] detection = beta + tau[2] * (rho * z1 + sqrt(1 - square(rho)) * z2);
}
model {
  vector[S] present = log_inv_logit(presence);
  vector[S] missed = log1m_inv_logit(detection);
  [alpha, beta] ~ cauchy(0, 2.5);
  tau ~ cauchy(0, 2.5);
  (rho + 1) / 2 ~ beta(2, 2);
  z1 ~ std_normal();
  z2 ~ std_normal();
  target += dot_product(seen_at, present + visits * missed) + dot_product(detections, detection);
  target += dot_product(sites - seen_at, present + log(exp(visits * missed) + exp(-presence)));
}
