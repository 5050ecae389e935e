"""The node's configuration: `model` holds the keys, `file` reads them, `values` has the kinds of value."""
