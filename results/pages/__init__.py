"""A module for each page: `write(page, run)` turns the variables of its example into text, tables and figures."""
