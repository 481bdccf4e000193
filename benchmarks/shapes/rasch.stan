// The Rasch model: an ability for each person, and a difficulty for each item.
data {
  int<lower=1> P;
  int<lower=1> I;
  array[I, P] int<lower=0, upper=1> y;
}
parameters {
  vector[I] difficulty;
  real<lower=0> tau;
  vector[P] ability;
}
model {
  vector[P] scaled = tau * ability;
  difficulty ~ normal(0, 10);
  tau ~ normal(0, 5);
  ability ~ std_normal();
  for (i in 1:I) {
    y[i] ~ bernoulli_logit(scaled - difficulty[i]);
  }
}
