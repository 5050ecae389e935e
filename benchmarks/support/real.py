"""The real studies, and the folder in which slow work is cached between runs."""

import os
import pickle
import tarfile
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from pipeline.preparation import Preparation, prepare

_CHECKOUT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("CONSULT_SHARED", _CHECKOUT.parent / "shared"))
WORK = Path(os.environ.get("CONSULT_WORK", _CHECKOUT / ".work"))


def real_study(name: str) -> Path:
    """Return the folder of a real study, which is unpacked on first use. Exit if its archive is absent."""
    folder, archive = WORK / "real" / name, SHARED / "studies" / f"{name}.tar.xz"
    if not folder.exists():
        if not archive.exists():
            raise SystemExit(f"{archive} is absent: set CONSULT_SHARED to the folder that holds studies/")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(archive) as packed, TemporaryDirectory(dir=folder.parent) as partial:
            packed.extractall(partial, filter="data")
            (Path(partial) / name).rename(folder)
    return folder


def cached_preparation(cache: Path) -> Preparation | None:
    """Return the preparation that the last run left in `cache`, whichever version of the code made it, or None."""
    path = next(cache.glob("*.preparation"), None)
    return pickle.loads(path.read_bytes()) if path else None


def philips_preparation() -> Preparation:
    """Return the preprocessed philips-2mm study, from the cache if it is there."""
    from dicom_profiles.intake import load_study

    cache = WORK / "real" / "philips-2mm.cache"
    if preparation := cached_preparation(cache):
        return preparation
    with TemporaryDirectory() as workdir:
        scans = load_study([real_study("philips-2mm")], Path(workdir)).scans
    return replace(prepare(scans, lambda _: None, cache), cache=None)  # so that whatever is timed is computed
