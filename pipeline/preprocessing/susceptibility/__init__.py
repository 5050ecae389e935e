"""Estimates of susceptibility distortion: reverse phase encoding (as in topup), a field map, or the T1."""
