"""Covariates, on the time scale and on any other parameter."""
