"""Posteriors that are known through draws: importance sampling and Markov chains."""
