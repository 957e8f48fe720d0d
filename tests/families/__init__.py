"""Tests of the plain distributions."""
