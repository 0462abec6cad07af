"""Getting started and moving in: drafted specs, imported tau-Argus jobs, JJ files and the JSON Schema."""
