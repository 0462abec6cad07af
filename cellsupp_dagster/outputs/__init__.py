"""What is written: the public files, the cells file, the run record, the report, and the checks on them."""
