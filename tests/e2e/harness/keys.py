"""Certificates for tests of TLS."""

from pathlib import Path
from typing import Optional

from .process import run


def issue(folder: Path, role: str, template: str, authority: Optional[Path] = None) -> None:
    """Makes ROLE-key.pem and ROLE-cert.pem, signed by the authority in another folder or by itself."""
    folder.mkdir(exist_ok=True)
    key, settings = folder / f"{role}-key.pem", folder / f"{role}.template"
    settings.write_text(f"cn = {folder.name}\nexpiration_days = 30\n{template}\n")
    run("certtool", "--generate-privkey", "--key-type=ecdsa", "--outfile", key)
    signing: list[object] = ["--generate-self-signed"] if not authority else [
        "--generate-certificate", "--load-ca-certificate", authority / "ca-cert.pem",
        "--load-ca-privkey", authority / "ca-key.pem"]
    run("certtool", *signing, "--load-privkey", key, "--template", settings,
        "--outfile", folder / f"{role}-cert.pem")
