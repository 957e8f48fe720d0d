"""Tests of the priors that depend on the data."""
