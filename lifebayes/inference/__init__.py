"""Likelihoods, maxima and posteriors, on arrays whose last axis is a batch of samples."""
