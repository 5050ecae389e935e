"""Group statistics from a batch's table and a covariates file. They need the `stats` extra."""
