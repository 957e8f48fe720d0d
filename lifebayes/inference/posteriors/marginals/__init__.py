"""The posterior distribution of one quantity, from the nodes of a rule or from draws."""
