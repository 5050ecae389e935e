"""Simulated studies with known ground truth. They share no geometry but the template with the recipes under test."""

from pipeline.simulation.head import Cyst, FaDrop, Head, Loop, Pose, Resection
from pipeline.simulation.protocol import Artefacts, Protocol
from pipeline.simulation.study import Simulation, simulate
from pipeline.simulation.truth import Truth

__all__ = [
    "Artefacts",
    "Cyst",
    "FaDrop",
    "Head",
    "Loop",
    "Pose",
    "Protocol",
    "Resection",
    "Simulation",
    "Truth",
    "simulate",
]
