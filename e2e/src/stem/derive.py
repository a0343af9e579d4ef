"""Prints, as JSON, what stem works out from the server descriptors or extra-info on standard input.

derive.py TYPE [ADDRESS:PORT]... gives for each document its SHA-256, and whether its policy allows each target.
"""

import io
import json
import sys

import stem.descriptor
from stem.descriptor import DigestEncoding, DigestHash

targets = [target.rsplit(":", 1) for target in sys.argv[2:]]
documents = stem.descriptor.parse_file(io.BytesIO(sys.stdin.buffer.read()), sys.argv[1] + " 1.0")
results = [
    {
        "sha256": document.digest(DigestHash.SHA256, DigestEncoding.BASE64),
        "allows": [document.exit_policy.can_exit_to(address, int(port)) for address, port in targets],
    }
    for document in documents
]
json.dump(results, sys.stdout)
