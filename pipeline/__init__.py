"""The image-processing pipeline. It takes images and gradients, and returns tracts, measures and findings."""
