"""The BOLD runs and EEG of BIDS sessions. Each is a job of its own, so that its failure costs no tract."""
