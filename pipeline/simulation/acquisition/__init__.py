"""Simulates the scanner: the diffusion signal, artefacts and noise."""
