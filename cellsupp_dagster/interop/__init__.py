"""The jobs and files of other tools: tau-Argus batches and JJ."""
