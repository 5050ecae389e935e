"""What the benchmarks and validations share: real studies, targets and stored results."""
