"""Tests of regression, cure, threshold and competing modes."""
