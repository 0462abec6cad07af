"""From a source to the rows that a table is built from, and the other files that a spec or an audit reads."""
