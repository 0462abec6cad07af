"""`cellsupp import`: a tau-Argus job as specs, with a list of what they leave out or change."""

from cellsupp_dagster.interop.argus.importing import Imported, import_job

__all__ = ["Imported", "import_job"]
