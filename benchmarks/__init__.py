"""What `make bench` and `make validate` run."""
