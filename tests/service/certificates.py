"""A throwaway authority, and a certificate for loopback that it has signed."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


def write_certificates(folder):
    """The paths of the authority's certificate, of the other one and of its key."""
    signer, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    authority, holder = (x509.Name.from_rfc4514_string(f"CN={name}") for name in ("authority", "raymine"))

    def signed(subject, own_key, extension):
        now, day = datetime.now(UTC), timedelta(1)
        draft = x509.CertificateBuilder(
            authority, subject, own_key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        return draft.add_extension(extension, critical=False).sign(signer, hashes.SHA256()).public_bytes(Encoding.PEM)

    names = x509.SubjectAlternativeName([x509.DNSName("localhost"), x509.IPAddress(ip_address("127.0.0.1"))])
    files = {
        folder / "ca.crt": signed(authority, signer, x509.BasicConstraints(ca=True, path_length=0)),
        folder / "tls.crt": signed(holder, key, names),
        folder / "tls.key": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()),
    }
    folder.mkdir(exist_ok=True)
    for path, content in files.items():
        path.write_bytes(content)
    return list(files)
