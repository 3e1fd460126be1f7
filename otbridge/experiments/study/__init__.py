"""A study: a sweep of a policy's parameters, with pilot runs that set the number of replications."""
