"""From a table to dated streams."""
