// Three "best" Gaussians differ: Laplace sits at the mode, reverse KL avoids the cliff on the
// left, and forward KL matches the moments. The density is 2 phi(x) Phi(10 x).
parameters {
  real x;
}
model {
  x ~ skew_normal(0, 1, 10);
}
