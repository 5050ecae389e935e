"""Writes result folders for `compare` from a preparation that has already been computed."""

from pathlib import Path
from unittest.mock import patch

from pipeline.analysis import analyse
from pipeline.core.scans import Scans
from pipeline.options import Options
from pipeline.preparation import Preparation
from pipeline.result_folder.document import write_document
from pipeline.result_folder.writer import build_document, write_images_and_tracts


def store_result(scans: Scans, preparation: Preparation, folder: Path, options: Options | None = None) -> Path:
    """Write a result folder without its exports, and return its path."""
    with patch("pipeline.analysis.prepare", return_value=preparation):
        result = analyse(scans, options)
    folder.mkdir()
    write_images_and_tracts(result, folder)
    write_document(build_document(result), folder)
    return folder
