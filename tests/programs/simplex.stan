// A normalised density, so the log evidence is 0, whose `~` statement drops a large constant.
parameters {
  simplex[40] p;
}
model {
  p ~ dirichlet(rep_vector(50, 40));
}
