"""An SMTP server that demands AUTH, and prints each mail's envelope as JSON.

Arguments: the port, and `starttls`, `smtps` or `plain`. For TLS it reads chain.pem and key.pem.
"""

import json
import signal
import ssl
import sys

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

port, kind = int(sys.argv[1]), sys.argv[2]


class Handler:
    async def handle_EHLO(self, server, session, envelope, hostname, responses):
        session.host_name = hostname
        # As Google's relay does.
        return ["421 4.7.0 Try again later, closing connection. (EHLO)"] if hostname.startswith("[") else responses

    async def handle_MAIL(self, server, session, envelope, address, options):
        envelope.mail_from = address
        return "250 OK" if address.endswith("@example.org") else "550 5.7.1 This sender is not allowed"

    async def handle_DATA(self, server, session, envelope):
        is_encrypted = server.transport.get_extra_info("ssl_object") is not None
        print(json.dumps({"greeting": session.host_name, "encrypted": is_encrypted, "to": envelope.rcpt_tos}))
        return "250 OK"


def authenticate(server, session, envelope, mechanism, data):
    return AuthResult(success=(data.login, data.password) == (b"me@example.org", b"hunter2"), handled=False)


context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain("chain.pem", "key.pem")
tls = {"starttls": {"tls_context": context}, "smtps": {"ssl_context": context}, "plain": {}}[kind]
Controller(Handler(), "127.0.0.1", port, authenticator=authenticate, auth_required=True, auth_require_tls=False, ready_timeout=30, **tls).start()
signal.pause()
