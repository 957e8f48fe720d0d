"""Priors that depend on the data, and blends of posteriors over a class of priors."""
