"""The files of reference instruments, recognised by their content."""

from albedometer.formats.reference.data import Reference, ReferenceOptions
from albedometer.formats.reference.files import read_reference, read_references, read_spectra
from albedometer.formats.reference.recalibration import Recalibration

__all__ = [
    "Recalibration",
    "Reference",
    "ReferenceOptions",
    "read_reference",
    "read_references",
    "read_spectra",
]
