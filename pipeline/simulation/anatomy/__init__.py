"""The tissues, bundles and lesions of a simulated head."""
