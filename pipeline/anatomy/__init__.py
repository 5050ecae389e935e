"""What the T1 tells: brain, tissues, the map to MNI space and landmarks."""
