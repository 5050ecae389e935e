"""The node: command line, listener, ledger, worker, delivery and console."""
