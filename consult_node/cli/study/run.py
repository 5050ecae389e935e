"""The `consult-node run` command."""

from pathlib import Path
from typing import Annotated

import typer

from consult_node.cli.terminal import print_summary, shown_steps
from consult_node.request import DEFAULT_PROFILES, JobRequest
from pipeline.findings import Refusal, Status, UsageError
from pipeline.options import METHODS, Options
from pipeline.runtime.tuning import tune_for_analysis

Profiles = Annotated[
    list[str] | None,
    typer.Option("--profile", help="pacs, stealth, brainlab or a TOML file. Repeatable. Default: pacs and stealth."),
]
Pathways = Annotated[
    list[str] | None,
    typer.Option("--pathway", help="optic-radiation (the default), optic-nerve, olfactory or a TOML file. Repeatable."),
]
Method = Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")]
SecondOpinion = Annotated[str | None, typer.Option(help="Another method, to check the first one's tip.")]
SeedWeights = Annotated[Path | None, typer.Option(help="A site's own optic tract network, from `train`.")]
Preprocessed = Annotated[
    bool,
    typer.Option("--preprocessed", help="The diffusion is already denoised and corrected, as by QSIPrep or the HCP."),
]


def run(
    out: Annotated[Path, typer.Option(help="The result folder: new, empty, or an earlier result to replace.")],
    inputs: Annotated[
        list[Path] | None, typer.Argument(help="DICOM folders, files or zip archives, or a BIDS session.")
    ] = None,
    t1: Annotated[Path | None, typer.Option(help="A NIfTI T1, in place of DICOM.")] = None,
    dwi: Annotated[
        list[Path] | None,
        typer.Option(
            help="NIfTI diffusion, with .bval, .bvec and .json beside it. "
            "Repeatable: the main series first, then extra shells, repeats or the reverse series."
        ),
    ] = None,
    profiles: Profiles = None,
    pathways: Pathways = None,
    method: Method = Options.method,
    second_opinion: SecondOpinion = None,
    regions: Annotated[
        list[str] | None,
        typer.Option("--region", metavar="NAME=FILE", help="A NIfTI mask or DICOM SEG to use as an ROI. Repeatable."),
    ] = None,
    contrack_paths: Annotated[int | None, typer.Option(min=1, help="How many paths contrack keeps.")] = None,
    density_threshold: Annotated[
        float | None, typer.Option(help="The fraction of its greatest density at which a cranial nerve's mask ends.")
    ] = None,
    least_margin_mm: Annotated[
        float, typer.Option(min=0, max=20, help="The safety margin's minimum width.")
    ] = Options.least_margin_mm,
    seed_weights: SeedWeights = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Default: every core.")] = None,
    cache: Annotated[Path | None, typer.Option(help="A folder that caches the preprocessing for another run.")] = None,
    preprocessed: Preprocessed = False,
) -> None:
    """Analyse one study, without a network."""
    if bool(inputs) == bool(t1 or dwi) or bool(t1) != bool(dwi):
        raise UsageError("Give either DICOM inputs, a BIDS session, or both --t1 and --dwi.")
    options = Options(
        method=method,
        pathways=tuple(dict.fromkeys(pathways or Options.pathways)),
        second_opinion=second_opinion,
        contrack_paths=contrack_paths,
        regions=_named_files(regions or []),
        density_threshold=density_threshold,
        least_margin_mm=least_margin_mm,
        seed_weights=seed_weights,
        threads=threads,
        cache=cache,
        preprocessed=preprocessed,
    )
    nifti = (t1, *dwi) if t1 and dwi else None
    bids = _bids_session(inputs or [])
    dicom = () if bids else tuple(inputs or ())
    request = JobRequest(out, dicom, nifti, tuple(dict.fromkeys(profiles or DEFAULT_PROFILES)), options, bids=bids)

    tune_for_analysis()
    from consult_node.job import run_job
    from pipeline.result_folder.document import read_document

    with shown_steps() as progress:
        run_job(request, progress)
    document = read_document(out)
    if document.status is Status.REFUSED:
        raise Refusal(*document.findings)
    print_summary(document)
    print(f"The result is in {out}")


def _bids_session(inputs: list[Path]) -> Path | None:
    from pipeline.io.bids import find_session

    sessions = [session for path in inputs if path.is_dir() and (session := find_session(path))]
    if sessions and len(inputs) > 1:
        raise UsageError(f"{sessions[0]} is a BIDS session, which must be the only input.")
    return sessions[0] if sessions else None


def _named_files(entries: list[str]) -> dict[str, Path]:
    named = {}
    for entry in entries:
        name, _, file = entry.partition("=")
        if not name or not file:
            raise UsageError(f"--region takes NAME=FILE, not {entry!r}.")
        if name in named:
            raise UsageError(f"--region {name} is given twice. Join the two masks into one file.")
        named[name] = Path(file).expanduser()
    return named
