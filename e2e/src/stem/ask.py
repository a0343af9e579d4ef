"""Prints what stem's methods give, as JSON: ask.py onion ADDRESS, or ask.py policies ADDRESS:PORT...

The documents are on standard input.
"""

import base64
import io
import json
import sys

import stem.descriptor
from stem.descriptor.hidden_service import HiddenServiceDescriptorV3


def unpadded(value):
    return base64.b64encode(value).decode().rstrip("=")


def onion(content, address):
    inner = HiddenServiceDescriptorV3(content, validate=True).decrypt(address)
    return {
        "authType": inner.outer.auth_type,
        "ephemeralKey": inner.outer.ephemeral_key.rstrip("="),
        "clients": [
            {"id": each.id, "iv": each.iv, "encryptedCookie": each.cookie} for each in inner.outer.clients.values()
        ],
        "handshakeTypes": inner.formats,
        "introductionAuthTypes": inner.intro_auth,
        "isSingleOnionService": inner.is_single_service,
        "introductionPoints": [
            {
                "linkSpecifiers": [{"type": each.type, "data": unpadded(each.value)} for each in point.link_specifiers],
                "ntorKey": point.onion_key_raw.rstrip("="),
                "encryptionKey": point.enc_key_raw.rstrip("="),
                "authCertificate": {"certifiedKey": unpadded(point.auth_key_cert.key)},
                "encryptionCertificate": {"certifiedKey": unpadded(point.enc_key_cert.key)},
            }
            for point in inner.introduction_points
        ],
    }


def policies(content, *targets):
    pairs = [(address, int(port)) for address, port in (target.split(":") for target in targets)]
    return [
        [descriptor.exit_policy.can_exit_to(*pair) for pair in pairs]
        for descriptor in stem.descriptor.parse_file(io.BytesIO(content), "server-descriptor 1.0")
    ]


json.dump({"onion": onion, "policies": policies}[sys.argv[1]](sys.stdin.buffer.read(), *sys.argv[2:]), sys.stdout)
