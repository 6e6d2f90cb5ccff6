"""A certificate authority for loopback."""

import datetime
import ipaddress
import ssl

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


def named(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


class Authority:
    def __init__(self, folder):
        self.folder, self.file = folder, folder / "authority.pem"
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.file.write_bytes(self._sign("authority", self.key, x509.BasicConstraints(True, None)))

    def _sign(self, name, key, extension):
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(
            named("authority"),
            named(name),
            key.public_key(),
            x509.random_serial_number(),
            now - day,
            now + day,
        )
        return (
            builder.add_extension(extension, False)
            .sign(self.key, hashes.SHA256())
            .public_bytes(PEM)
        )

    def issue(self, name="server"):
        """A certificate for 127.0.0.1 and its key, as PEM."""
        key = ec.generate_private_key(ec.SECP256R1())
        address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
        secret = key.private_bytes(
            PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return self._sign(name, key, address), secret

    def site(self, name="server"):
        """The arguments of `write_site` for a gateway that listens with a new certificate."""
        cert, key = self.issue(name)
        files = {"cert.pem": cert, "key.pem": key}
        return {"tls": {"cert": "cert.pem", "key": "key.pem"}, "files": files}

    def server_context(self):
        pair = self.folder / "server.pem"
        pair.write_bytes(b"".join(self.issue()))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(pair)
        return context
