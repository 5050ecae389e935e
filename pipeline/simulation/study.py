"""Simulates one study."""

from dataclasses import dataclass

import numpy as np

from pipeline.core.scans import Scans
from pipeline.simulation.acquisition import scanner
from pipeline.simulation.anatomy.model import build_anatomy
from pipeline.simulation.geometry.placement import Placement
from pipeline.simulation.head import Head, Pose
from pipeline.simulation.protocol import Artefacts, Protocol
from pipeline.simulation.truth import Truth


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated study's scans, and their ground truth."""

    scans: Scans
    truth: Truth


def simulate(
    head: Head | None = None,
    protocol: Protocol | None = None,
    artefacts: Artefacts | None = None,
    seed: int = 0,
    *,
    pose: Pose | None = None,
    diffusion_pose: Pose | None = None,
) -> Simulation:
    """Return the scans of `head` and their ground truth.

    The head lies in `pose`, or in `diffusion_pose` after the T1 if that is given. `seed` draws the noise and nothing
    else. Raises `ValueError` for settings that cannot be simulated, such as a loop that does not fit in the head.
    """
    head, protocol, artefacts, pose = head or Head(), protocol or Protocol(), artefacts or Artefacts(), pose or Pose()
    t1_noise, diffusion_noise, reverse_noise, field_noise = np.random.default_rng(seed).spawn(4)

    anatomy = build_anatomy(head, voxel_mm=1 if protocol.t1_voxel_mm < 2 else 2)
    in_t1, in_diffusion = (Placement(anatomy.shape, lying.matrix) for lying in (pose, diffusion_pose or pose))
    t1 = scanner.acquire_t1(anatomy, in_t1, protocol, artefacts, t1_noise)
    series = scanner.plan_series(anatomy, in_diffusion, protocol, artefacts)
    diffusion = scanner.acquire_diffusion(series, protocol, protocol.phase_sign, "diffusion", diffusion_noise)

    reverse, companions, field_map = None, [], None
    if protocol.reverse_b0s:
        reverse = scanner.plan_reverse_series(series, protocol.reverse_b0s)
        companions.append(scanner.acquire_diffusion(reverse, protocol, -protocol.phase_sign, "reverse", reverse_noise))
    if protocol.field_map:
        field_map = scanner.acquire_field_map(anatomy, in_diffusion, series, protocol, field_noise)

    diffusion_to_t1 = in_t1.head_to_scanner @ np.linalg.inv(in_diffusion.head_to_scanner)
    truth = Truth(t1.grid, series, reverse, diffusion_to_t1, anatomy, in_t1)
    return Simulation(Scans(t1, diffusion, tuple(companions), field_map), truth)
