"""The joint posterior of independent blocks of parameters."""
