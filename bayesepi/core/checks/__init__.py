"""The checks of a model against its data. Every engine's result goes through them. docs/checks.md describes each."""
