"""Diffusion models: tensors, response functions and fibre orientation distributions (FODs)."""
