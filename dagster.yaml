# The Makefile copies this file to its DAGSTER_HOME, .dagster/.
telemetry:
  enabled: false
nux:
  enabled: false
