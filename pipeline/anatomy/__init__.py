"""T1 processing: the brain mask, tissue fractions, registration to MNI space and landmarks."""
