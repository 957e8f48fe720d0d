"""Tests of the bootstrap, checks of fit and predictions."""
