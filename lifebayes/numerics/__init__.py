"""Array tools that know nothing of life tests. The batch axis is always the last."""
