from tests.support.releases import location, spec  # noqa: F401  (fixtures)
