"""From a file or a DataFrame to a table of named columns, and what its single cells say."""
