"""Two results of one patient, registered and set against the error of a repeat scan."""
