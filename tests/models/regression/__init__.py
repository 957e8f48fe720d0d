"""Tests of covariates, on the time scale and on the shapes."""
