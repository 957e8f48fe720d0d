"""Tests of the search for an MLE, and of its intervals."""
