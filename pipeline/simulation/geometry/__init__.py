"""The shapes and coordinate maps that simulated anatomy is built from."""
