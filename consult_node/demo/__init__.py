"""The demonstration: a simulated study through the real node, to a small archive and back on the screen."""
