"""One tracker, driven by recipes."""
