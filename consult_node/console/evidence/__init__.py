"""What the WebGL viewer shows of a result, and the places that its findings are about."""
