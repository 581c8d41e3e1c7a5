"""Surveillance data: reading files as they are published, and auditing what they hold."""
