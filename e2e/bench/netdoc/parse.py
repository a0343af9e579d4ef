"""parse.py FILE RUNS validate|lazy: what parse.mjs does, with stem."""

import io
import json
import sys
import time

import stem.descriptor

path, runs, mode = sys.argv[1:]
with open(path, "rb") as file:
    content = file.read()
is_micro = content.startswith(b"network-status-version 3 microdesc")
name = "network-status-microdesc-consensus-3 1.0" if is_micro else "network-status-consensus-3 1.0"


def read():
    total = 0
    for relay in stem.descriptor.parse_file(io.BytesIO(content), name, validate=mode == "validate"):
        digest = relay.microdescriptor_digest if is_micro else relay.digest
        total += len(relay.nickname) + ord(relay.fingerprint[39]) + ord(digest[0]) + len(relay.address)
        total += relay.published.minute + relay.or_port + (relay.dir_port or 0) + len(relay.or_addresses)
        total += len(relay.flags) + len(relay.version_line or "") + len(relay.protocols.get("Link", ()))
        total += relay.bandwidth + relay.is_unmeasured + (not is_micro and relay.exit_policy is not None)
    return total


milliseconds = []
for _ in range(int(runs)):
    before = time.process_time()
    total = read()
    milliseconds.append((time.process_time() - before) * 1000)
print(json.dumps({"milliseconds": milliseconds, "sum": total}))
