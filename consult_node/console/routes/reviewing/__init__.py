"""The routes for reviewing a result: the WebGL viewer's data, edits, and the test of a plan."""
