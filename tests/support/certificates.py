"""Certificates for TLS on loopback."""

import subprocess

from tests.support.needs import tool


def self_signed(folder, name):
    """Return the files of a new key and its certificate for 127.0.0.1, which is its own authority."""
    key, certificate = folder / f"{name}.key", folder / f"{name}.pem"
    request = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    line = [tool("openssl", "openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(line, check=True, capture_output=True)
    return key, certificate
