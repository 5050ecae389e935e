"""Receives studies by C-STORE or upload, spools their instances, and decides when each study is complete."""
