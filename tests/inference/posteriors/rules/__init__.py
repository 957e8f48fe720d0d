"""Tests of the rules of integration."""
