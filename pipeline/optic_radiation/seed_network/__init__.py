"""The U-Net that marks the optic tract beside the midbrain, where tracking starts (Reid et al. 2020)."""
