"""What the node's tests and benchmarks share: tiny studies, a short job, and peers on loopback."""
