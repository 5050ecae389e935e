"""Writes a simulated batch's table."""

import numpy as np

from consult_node.cohort.stats.cohort import load_cohort
from consult_node.cohort.stats.covariates import CovariatesFile
from consult_node.cohort.summary.table import write_csv

# Each measure's mean and SD. The volume is skewed.
MEASURES = {"ml_tp_mm": (27, 2.5), "nml_tp_mm": (27, 2.5), "volume_ml": (16, 4), "fa": (0.43, 0.02)}


def people(count, seed=0, measures=MEASURES):
    """Return each measure as an array by person and side. The two sides of a person are correlated."""
    rng = np.random.default_rng(seed)
    z = {name: 0.8 * rng.normal(size=(count, 1)) + 0.6 * rng.normal(size=(count, 2)) for name in measures}
    if "volume_ml" in z:
        z["volume_ml"] = np.expm1(0.6 * z["volume_ml"])
    return {name: mean + sd * z[name] for name, (mean, sd) in measures.items()}


def write_cohort(folder, values, names=None, statuses=None):
    """Write cohort.csv, and return the studies' names. `statuses` has those that are not ok, by their number."""
    names = names or [f"sub-{number:02}" for number in range(1, len(next(iter(values.values()))) + 1)]
    lines = [["study", "side", "status", *values, "findings"]]
    for number, name in enumerate(names):
        status = (statuses or {}).get(number, "ok")
        for place, side in enumerate(("left", "right")):
            cells = [round(float(value[number, place]), 3) for value in values.values()]
            cells = [None if np.isnan(cell) or status in ("refused", "failed") else cell for cell in cells]
            lines.append([name, side, status, *cells, "" if status == "ok" else f"{status}: As scripted."])
    folder.mkdir(exist_ok=True)
    write_csv(lines, folder / "cohort.csv")
    return names


def load(folder, covariates, **columns):
    """Return the cohort with a covariates file, which is given as text or as lists by their heading."""
    path = folder / "given.csv"
    if isinstance(covariates, str):
        path.write_text(covariates, encoding="utf-8")
    else:
        write_csv([covariates, *zip(*covariates.values(), strict=True)], path)
    return load_cohort(folder, CovariatesFile(path, **columns))
