"""The former name of frames.py."""

from cellsupp_dagster.formats.frames import read_frame

__all__ = ["read_frame"]
