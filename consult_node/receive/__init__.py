"""What an arrival means for a study that the node already has: repeats, corrections, rejection notes and ROIs."""
