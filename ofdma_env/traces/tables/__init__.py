"""From a file to a table: containers, delimiters, headers, numbers and times."""
