"""The PDF report. `blocks` and `charts` know nothing of its contents, so another document can be built from them."""
