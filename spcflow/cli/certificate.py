"""`spcflow certificate`."""

import os
import re
import socket
from pathlib import Path

import click

from spcflow.core.errors import InputError
from spcflow.core.extras import require
from spcflow.sources.network.opcua.options import endpoint

_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
@click.option("--host", help="This machine's name, as the server knows it. Default: its own.")
@click.option("--uri", help="The application URI. Default: urn:HOST:spcflow.")
@click.option("--days", type=click.IntRange(1, 36500), default=1825, help="How long it is valid.")
@click.option("--server", metavar="URL", help="Also save the certificate that this OPC UA server shows.")
def command(folder: Path, host: str | None, uri: str | None, days: int, server: str | None) -> None:
    """Make the certificate and key of an OPC UA client, as spcflow.der and spcflow.pem in FOLDER.

    No file is overwritten. With --server, a certificate that is already there is kept, so one serves for
    many servers.
    """
    require("asyncua", "opcua")
    from spcflow.sources.network.opcua.certificate import fetch_certificate, make_certificate, thumbprint

    host = host or socket.gethostname()
    if not re.fullmatch(r"[\w.-]{1,253}", host, re.ASCII):
        raise click.BadParameter("write a host's name, in ASCII", param_hint="--host")
    if uri and not re.fullmatch(r"[a-zA-Z][\w+.-]*:[!-~]+", uri, re.ASCII):
        raise click.BadParameter("write a URI such as urn:plant:spcflow", param_hint="--uri")
    cert, key, theirs = folder / "spcflow.der", folder / "spcflow.pem", folder / "server.der"
    files = {}
    if server:
        try:
            url = endpoint(server)
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--server") from None
        theirs = folder / (re.sub(r"[^\w.-]+", "_", url.split("/")[2]) + ".der")
        files[theirs] = fetch_certificate(url)
    if not (server and cert.exists() and key.exists()):
        files[cert], files[key] = make_certificate(host, uri or f"urn:{host}:spcflow", days)
    _write(folder, files, secret=key)
    click.echo(f"Have the server trust {cert}, whose thumbprint is {thumbprint(cert.read_bytes())}.")
    if server:
        click.echo(
            f"Check on the server that its own is {thumbprint(files[theirs])}: no authority signed it."
        )
    else:
        click.echo(f"Export the server's certificate as {theirs}, or fetch it with --server.")
    click.echo(f"Then give the source:\n\n    security: {{cert: {cert}, key: {key}, server_cert: {theirs}}}")


def _write(folder: Path, files: dict[Path, bytes], secret: Path) -> None:
    new = {path: data for path, data in files.items() if not (path.exists() and path.read_bytes() == data)}
    for path in new:
        if path.exists():
            raise InputError("the file is already there", path, cure="Remove it, or name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in new.items():
        descriptor = os.open(path, _NEW_FILE, 0o600 if path == secret else 0o644)
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
