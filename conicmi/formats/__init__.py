"""The field's problem files: MPS, QPS, sparse SDPA and CBF."""

from conicmi.formats.reading import parse, read
from conicmi.formats.source import FormatError, FormatWarning

__all__ = ["FormatError", "FormatWarning", "parse", "read"]
