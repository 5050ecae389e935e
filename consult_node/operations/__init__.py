"""What `actions` builds on: views of the ledger, preconditions and connection checks."""
