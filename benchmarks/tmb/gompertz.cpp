// The Gompertz model with Poisson counts, for TMB's Laplace approximation.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER(theta1);
  PARAMETER(log_theta2);
  PARAMETER(atanh_r);
  PARAMETER_VECTOR(z);
  Type theta2 = exp(log_theta2), r = tanh(atanh_r), b = r - 1;
  Type sigma = sqrt(theta2 * (1 - r * r));
  Type loglik = dnorm(z(0), theta1, sqrt(theta2), true) + dpois(y, exp(z), true).sum();
  for (int t = 1; t < y.size(); t++)
    loglik += dnorm(z(t), theta1 + r * (z(t - 1) - theta1), sigma, true);
  ADREPORT(theta2);
  ADREPORT(b);
  return -loglik;
}
