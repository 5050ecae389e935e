"""Paths through a field of tensors, for the methods that need no FODs."""
