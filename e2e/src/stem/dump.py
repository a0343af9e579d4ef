"""Prints what stem makes of the documents on standard input, as JSON: dump.py [TYPE].

An object becomes its class's name, under "$class", and every public attribute that it has. Times are milliseconds,
bytes are read as UTF-8, and versions and exit policies are their text.
"""

import calendar
import datetime
import gc
import io
import json
import re
import sys

import stem.descriptor
import stem.exit_policy
import stem.version

METHODS = ("digest", "get_unrecognized_lines", "get_annotation_lines", "get_scrubbing_issues")
AS_TEXT = (stem.version.Version, stem.exit_policy.ExitPolicy)
PLAIN = (str, int, float, bool, type(None))

# stem takes a type from an @type line or a file's name, and never from the content.
TYPES = (
    (rb"network-status-version 3 microdesc", "network-status-microdesc-consensus-3"),
    (rb"network-status-version 3", "network-status-consensus-3"),
    (rb"network-status-version 2", "network-status-2"),
    (rb"consensus-digest ", "detached-signature-3"),
    (rb"published ", "bridge-network-status"),
    (rb"dir-key-certificate-version ", "dir-key-certificate-3"),
    (rb"router ", "server-descriptor"),
    (rb"extra-info ", "extra-info"),
    (rb"onion-key", "microdescriptor"),
    (rb"hs-descriptor ", "hidden-service-descriptor-3"),
    (rb"rendezvous-service-descriptor ", "hidden-service-descriptor"),
)


def type_of(content):
    annotation = re.match(rb"@type (\S+)", content)
    if annotation:
        return annotation.group(1).decode()
    return next(name for start, name in TYPES if re.match(rb"(?:@.*\n)*" + start, content))


def fields_of(value):
    names = {*getattr(value, "ATTRIBUTES", ()), *getattr(value, "_fields", ()), *getattr(value, "__dict__", ())}
    # An entry's "document" leads back to the whole that it is part of.
    fields = {name: plain(getattr(value, name, None)) for name in names if name[0] != "_" and name != "document"}
    for name in METHODS:
        if callable(getattr(type(value), name, None)):
            try:
                fields[name + "()"] = plain(getattr(value, name)())
            except (NotImplementedError, ValueError) as error:
                fields[name + "()"] = {"$error": str(error)}
    return {"$class": type(value).__name__, **fields}


def plain(value):
    if type(value) in PLAIN:
        return value
    if isinstance(value, dict):
        # The commonest value by far: the versions of each protocol.
        if all(type(each) is list and each and type(each[0]) is int for each in value.values()):
            return value
        return {str(plain(key)): plain(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)) and not hasattr(value, "_fields"):
        return [each if type(each) in PLAIN else plain(each) for each in value]
    if isinstance(value, (set, frozenset)):
        return sorted(plain(each) for each in value)
    if isinstance(value, (bytes, bytearray)):
        return value.decode("utf-8", "replace")
    if isinstance(value, datetime.datetime):
        return calendar.timegm(value.utctimetuple()) * 1000
    if isinstance(value, AS_TEXT):
        return str(value)
    if type(value).__name__.startswith("Ed25519Certificate"):
        return {**fields_of(value), "key": value.key.hex(), "signature": value.signature.hex()}
    if type(value).__name__ == "Ed25519Extension":
        return {**fields_of(value), "data": value.data.hex()}
    return fields_of(value)


def parse(content, name, validate):
    content = re.sub(rb"(?m)^@type .*\n", b"", content)
    # stem takes a file of statuses for one document.
    parts = re.split(rb"(?m)^(?=network-status-version )", content) if name.startswith("network-") else [content]
    return [
        document
        for part in parts
        if part
        for document in stem.descriptor.parse_file(io.BytesIO(part), name + " 1.0", validate, "DOCUMENT")
    ]


def main():
    # Nothing here becomes garbage, and looking for it takes long.
    gc.disable()
    content = sys.stdin.buffer.read()
    name = sys.argv[1] if len(sys.argv) > 1 else type_of(content)
    try:
        documents, refusal = parse(content, name, True), None
    except ValueError as error:
        documents, refusal = parse(content, name, False), str(error)
    sys.stdout.write(json.dumps({"documents": plain(documents), "refusal": refusal}, separators=(",", ":")))


main()
