"""bayes_rr against hand-written PyMC, JAGS and NumPyro on the same posteriors."""
