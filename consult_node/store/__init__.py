"""The node's persistent state: the SQLite ledger and the layout of its storage folder."""
