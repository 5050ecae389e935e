"""Checks a diffusion scan's b-values and orientation against its pixels as it is read, from DICOM or from NIfTI."""

from pipeline.core.scans import DiffusionScan
from pipeline.findings import Finding
from pipeline.io.volume_checks.flips import check_flips
from pipeline.io.volume_checks.signal_levels import check_signal_levels


def check_volumes(scan: DiffusionScan, main: DiffusionScan | None = None) -> tuple[list[DiffusionScan], list[Finding]]:
    """Return the scan with its certain faults corrected, and a finding for every change or contradiction.

    A weighted volume with a zero vector is relabelled as a b0 or left out. Volumes that were stored flipped follow as a
    scan of their own. `main` is given for an extra series, which may then be left out altogether.
    """
    parts, findings = check_flips(scan, main)
    scans = []
    for part in parts:
        checked, found = check_signal_levels(part)
        findings += found
        if len(checked.bvals) or main is None:
            scans.append(checked)
    return scans, findings
