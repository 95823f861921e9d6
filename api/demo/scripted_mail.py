"""A mailbox on loopback, with just as much IMAP and SMTP as the agent uses. Nothing sent to it leaves."""

import contextlib
import ipaddress
import itertools
import socketserver
import ssl
import threading
from collections.abc import Callable, Iterator
from datetime import timedelta
from email import message_from_bytes, policy
from email.message import EmailMessage
from email.utils import format_datetime, make_msgid
from io import BufferedIOBase
from pathlib import Path

from schemas.base import now

HOST = "127.0.0.1"

Talk = Callable[[BufferedIOBase, Callable[[bytes], object]], None]


class Mailbox:
    imap_port: int
    smtp_port: int

    def __init__(self, address: str, certificate: Path) -> None:
        self.address = address
        self.certificate = certificate
        self.looks = 0
        self.sent: list[EmailMessage] = []
        self.folders: dict[str, dict[int, bytes]] = {"INBOX": {}, "Archive": {}, "Drafts": {}}
        """Each mail by its UID."""
        self._uids = itertools.count(1)

    def deliver(self, sender: str, subject: str, body: str) -> None:
        mail = EmailMessage(policy.SMTP)
        mail["From"], mail["To"], mail["Subject"] = sender, self.address, subject
        mail["Date"], mail["Message-ID"] = format_datetime(now()), make_msgid(domain="example.org")
        mail.set_content(body)
        self.folders["INBOX"][next(self._uids)] = mail.as_bytes()

    def imap(self, lines: BufferedIOBase, send: Callable[[bytes], object]) -> None:
        """A search finds all of a folder, unless it is for a Message-ID."""
        send(b"* OK Scripted\r\n")
        opened: dict[int, bytes] = {}
        for line in lines:
            tag, _, rest = line.decode().strip().partition(" ")
            command, *words = rest.removeprefix("UID ").replace('"', "").split()
            answer = b""
            match command.upper():
                case "CAPABILITY":
                    answer = b"* CAPABILITY IMAP4rev1 MOVE\r\n"
                case "LIST":
                    answer = "".join(f'* LIST () "/" {name}\r\n' for name in self.folders).encode()
                case "EXAMINE" | "SELECT":
                    self.looks, opened = self.looks + 1, self.folders[words[0]]
                    answer = b"* %d EXISTS\r\n* OK [UIDVALIDITY 1] Valid\r\n" % len(opened)
                case "STATUS":
                    following = max(self.folders[words[0]], default=0) + 1
                    answer = f"* STATUS {words[0]} (UIDVALIDITY 1 UIDNEXT {following})\r\n".encode()
                case "SEARCH":
                    wanted = words[-1].encode() if "Message-ID" in words else b""
                    found = (b" %d" % uid for uid, mail in list(opened.items()) if wanted in mail)
                    answer = b"* SEARCH%s\r\n" % b"".join(found)
                case "FETCH":
                    uids = (uid for uid in map(int, words[0].split(",")) if uid in opened)
                    answer = b"".join(_fetched(uid, opened[uid]) for uid in uids)
                case "MOVE":
                    self.folders[words[1]][next(self._uids)] = opened.pop(int(words[0]))
                case "APPEND":
                    send(b"+ Go on\r\n")
                    self.folders[words[0]][next(self._uids)] = lines.read(int(words[-1].strip("{}")))
                    lines.readline()
                case "LOGOUT":
                    answer = b"* BYE\r\n"
            send(b"%s%s OK Done\r\n" % (answer, tag.encode()))

    def smtp(self, lines: BufferedIOBase, send: Callable[[bytes], object]) -> None:
        send(b"220 Scripted\r\n")
        for line in lines:
            if line.upper().startswith(b"DATA"):
                send(b"354 Go on\r\n")
                data = b""
                while (part := lines.readline()) not in (b".\r\n", b""):
                    data += part.removeprefix(b".")
                self.sent.append(message_from_bytes(data, policy=policy.default))
            send(b"221 Bye\r\n" if line.upper().startswith(b"QUIT") else b"250 OK\r\n")


@contextlib.contextmanager
def scripted_mail(address: str, folder: Path) -> Iterator[Mailbox]:
    mailbox = Mailbox(address, folder / f"{address}.pem")
    # The agent sends no password in the clear, even to loopback.
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    mailbox.certificate.write_bytes(_key_and_certificate())
    tls.load_cert_chain(mailbox.certificate)
    with _serving(mailbox.imap, tls) as mailbox.imap_port, _serving(mailbox.smtp, tls) as mailbox.smtp_port:
        yield mailbox


def _fetched(uid: int, mail: bytes) -> bytes:
    size = len(mail)
    return b"* %d FETCH (UID %d RFC822.SIZE %d BODY[] {%d}\r\n%s)\r\n" % (uid, uid, size, size, mail)


@contextlib.contextmanager
def _serving(talk: Talk, tls: ssl.SSLContext) -> Iterator[int]:
    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            with (
                contextlib.suppress(OSError),  # The agent may be killed in mid-call.
                tls.wrap_socket(self.request.dup(), server_side=True) as secured,
                secured.makefile("rb") as lines,
            ):
                talk(lines, secured.sendall)

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads = True

    with Server((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def _key_and_certificate() -> bytes:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=Scripted mail")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now() - timedelta(days=1))
        .not_valid_after(now() + timedelta(days=365))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private + certificate.public_bytes(pem)
