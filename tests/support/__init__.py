"""Oracles, samples and strategies that several test files share."""
