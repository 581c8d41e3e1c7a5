"""Models as plain data: expressions, priors, flows and the catalogue."""
