"""The `consult-node demo` command."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from consult_node.cli.node.serve import stop_signal
from consult_node.cli.terminal import shown_steps
from pipeline.findings import Refusal
from pipeline.side import Side

if TYPE_CHECKING:
    from consult_node.demo.returned import Returned
    from consult_node.operations.views import JobDetail

# One loop is far anterior and one far posterior, so that swapped sides or the template's own value would show.
LEFT_ML_TP_MM, RIGHT_ML_TP_MM = 23.0, 31.0


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to keep everything.")] = Path("demo-output"),
    stay: Annotated[bool, typer.Option("--stay", help="Keep the node and its console up until Ctrl-C.")] = False,
) -> None:
    """Push a simulated study through a node on loopback, and show what comes back beside the truth."""
    from consult_node.console.server import running_console
    from consult_node.demo import site
    from consult_node.demo.returned import read_returned
    from consult_node.runtime import logs

    logs.silence_libraries()
    site.clear_folder(out)
    with ExitStack() as stack:
        with shown_steps() as show:
            show("simulating a head and scanning it")
            files, true_mm = _simulated_study(out / site.SCANNER)
            actions = stack.enter_context(site.running_site(out))
            if stay:
                stack.enter_context(running_console(actions))
                print(f"The console is at {actions.config.console.url}", flush=True)
            detail = site.push_and_follow(files, actions, out, show)
        _require_result(detail)
        print_outcome(detail, read_returned(out / site.ARCHIVE), true_mm)
        print(f"\nThe report is {out / site.RESULT / 'report.pdf'}, and what PACS got is in {out / site.ARCHIVE}.")
        if stay:
            print(f"See it at {actions.config.console.url}jobs/{detail.job.id} until you press Ctrl-C.", flush=True)
            stop_signal().wait()


def _simulated_study(folder: Path) -> tuple[list[Path], dict[Side, float]]:
    from dicom_profiles.synthetic import write_study
    from pipeline.simulation import Head, Loop, Protocol, simulate

    simulation = simulate(Head(Loop(LEFT_ML_TP_MM), Loop(RIGHT_ML_TP_MM)), Protocol(reverse_b0s=2))
    return write_study(simulation.scans, folder), {side: simulation.truth.side(side).ml_tp_mm for side in Side}


def _require_result(detail: "JobDetail") -> None:
    if detail.job.state == "refused":
        raise Refusal(*detail.job.findings)
    if detail.job.state == "failed":
        raise RuntimeError(detail.job.findings[0].message)


def print_outcome(detail: "JobDetail", returned: "Returned", true_mm: Mapping[Side, float]) -> None:
    """Print what the archive received, the returned ML-TP beside the true one, the findings and the deliveries."""
    print("\nThe archive received:")
    for description, count in returned.series.items():
        print(f"  {count:4} × {description}")
    print("\nTemporal pole to Meyer's loop in mm, read from its structured report, beside the simulated truth:")
    print(f"  {'side':5}  {'returned':>8}  {'range':>12}  {'true':>5}  {'error':>5}")
    for side, truth in true_mm.items():
        if measures := returned.measures.get(f"Optic radiation {side}"):
            found, span = measures["ml_tp_mm"], f"{measures['ml_tp_near_mm']:.1f} to {measures['ml_tp_far_mm']:.1f}"
            print(f"  {side:5}  {found:8.1f}  {span:>12}  {truth:5.1f}  {found - round(truth, 1):+5.1f}")
        else:
            print(f"  {side:5}  {'none':>8}  {'':12}  {truth:5.1f}")
    print(f"\nStatus: {detail.job.state}")
    for finding in detail.job.findings:
        print(f"  {finding.severity}: {finding.message} [{finding.code}]")
    for delivery in detail.deliveries:
        print(f"To {delivery.destination}: {delivery.state}" + (f", as {delivery.problem}" if delivery.problem else ""))
