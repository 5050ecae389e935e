"""The demo, which sends a simulated study through a real node to a small archive, and shows what arrives."""
