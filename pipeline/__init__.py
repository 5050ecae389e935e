"""Images and gradients in; tracts, measures and findings out."""
