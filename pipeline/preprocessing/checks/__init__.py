"""Quality checks of the diffusion data and of its gradient table."""
