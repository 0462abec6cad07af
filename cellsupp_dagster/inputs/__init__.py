"""From a source to the rows that a table is built from, and from a data file to a drafted spec."""
