"""Analyses of function that go with the tracts: fMRI and EEG."""
