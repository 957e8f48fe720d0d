"""Tests of the errors of a solved problem."""
