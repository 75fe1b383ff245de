// Beverton-Holt with lognormal errors, on log parameters.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(ssb);
  DATA_VECTOR(rec);
  PARAMETER_VECTOR(theta);
  vector<Type> curve = theta(0) + log(ssb) - log(1 + exp(theta(1)) * ssb);
  return -dnorm(vector<Type>(log(rec)), curve, exp(theta(2)), true).sum();
}
