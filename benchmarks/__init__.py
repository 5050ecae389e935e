"""The programs that `make bench` and `make validate` run. They may import `tests`, but never the other way round."""
