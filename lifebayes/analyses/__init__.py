"""What is done with a fit, still on arrays: bootstrap, fit tests, prediction, sensitivity."""
