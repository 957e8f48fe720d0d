"""Tests of the distribution of one quantity."""
