"""Posteriors by NUTS, and the least-squares baseline."""
