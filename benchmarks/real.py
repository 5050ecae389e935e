"""The real studies, and the folder in which long work is kept between runs."""

import os
import pickle
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from pipeline.preparation import Preparation, prepare

_CHECKOUT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("CONSULT_SHARED", _CHECKOUT.parent / "shared"))
WORK = Path(os.environ.get("CONSULT_WORK", _CHECKOUT / ".work"))


def real_study(name: str) -> Path:
    folder, archive = WORK / "real" / name, SHARED / "studies" / f"{name}.tar.xz"
    if not folder.exists():
        if not archive.exists():
            raise SystemExit(f"{archive} is absent: set CONSULT_SHARED to the folder that holds studies/")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(archive) as packed, TemporaryDirectory(dir=folder.parent) as partial:
            packed.extractall(partial, filter="data")
            (Path(partial) / name).rename(folder)
    return folder


def kept_preparation(cache: Path) -> Preparation | None:
    """What the last run left in `cache`, whichever code made it."""
    path = next(cache.glob("*.preparation"), None)
    return pickle.loads(path.read_bytes()) if path else None


def philips_preparation() -> Preparation:
    from dicom_profiles.intake import load_study

    cache = WORK / "real" / "philips-2mm.cache"
    if preparation := kept_preparation(cache):
        return preparation
    with TemporaryDirectory() as workdir:
        return prepare(load_study([real_study("philips-2mm")], Path(workdir)).scans, lambda _: None, cache)
