"""Chance in transmission: the particle filter, and particle Markov chain Monte Carlo."""
