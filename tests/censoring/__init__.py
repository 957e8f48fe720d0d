"""Tests of the censoring schemes."""
