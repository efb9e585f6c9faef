"""The commands that serve a book, and say who may use the server."""

import ipaddress
import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.options import DEFAULT_DB, Backend, CloseSettingsFile, Cluster, Db, Inbox, Json, Where
from api.terminal import print_json, say, show, working
from api.user import user
from ledger.access import Role
from ledger.store.database import Database
from ledger.store.location import is_address
from reports.documents import Document

if TYPE_CHECKING:
    from ledger.store.tokens import Token, Tokens

_HOST, _PORT = "127.0.0.1", 8000
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        envvar="XVA_URL",
        metavar="URL",
        help="The address by which people reach the server.",
    ),
]
Holder = Annotated[str, typer.Argument(metavar="ID|NAME", help="A token's id, or a person.")]

app = typer.Typer()
token = typer.Typer(help="Say who may use the server.", no_args_is_help=True)
app.add_typer(token, name="token")


@app.command()
def serve(
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = _HOST,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = _PORT,
    url: Url = None,
    one_person: Annotated[
        bool,
        typer.Option("--one-person", envvar="XVA_ONE_PERSON", help="Ask for no second person."),
    ] = False,
    inbox: Inbox = None,
    close_settings: CloseSettingsFile = None,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
) -> None:
    """Serve the pages and the HTTP API and, with an inbox, close each business day."""
    from api.closing.schedule import scheduled
    from api.closing.settings import read_settings
    from api.http import server
    from api.http.app import create_app
    from api.http.settings import Settings

    with working(False):
        url = server.origin_of(url) if url else None
        close = read_settings(inbox, close_settings)
        listener = server.listen(host, port)
        # Refusals that name the database are kept from callers, and no upload has a whole path.
        location = db if is_address(db) or not db else str(Path(db).absolute())
        served = create_app(Settings(location, url, one_person, backend.value, cluster, close))
        service, address = served.state.service, url or server.address_of(listener)
        code, is_open = service.tokens.first_link(user()), service.is_open()
    print(f"Serving {service.database.name} at {address}", flush=True)
    if code:
        print(f"Sign in as {user()}, with every role: {_link(address, code)}", flush=True)
    else:
        print(f"To sign in, run: xva token link NAME --url {address}", flush=True)
    if not is_open:
        say("Note: The book is empty. Send its opening events, or name another with --db.")
    if one_person:
        say("Note: No second person is asked for. Senders are recorded as their own approvers.")
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback and "https:" not in address:
        say("Note: Tokens will cross the network unencrypted. Put the server behind TLS.")
    server.start_log()
    # Uvicorn raises the signal again once it has stopped, which must not cut the tidying short.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        working(False),
        suppress(KeyboardInterrupt),
        closing(service),
        scheduled(service.book, close, run=service.posting.run),
    ):
        server.run(served, listener)


@token.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The person whom records will name.")],
    role: Annotated[list[Role], typer.Option(help="Repeat it for several.")],
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Make a token, and print it this once."""
    with working(as_json):
        tokens = _tokens(db)
        tokens.all()  # A mistyped --db must not make a book.
        made, secret = tokens.create(name, role, by=user())
    if as_json:
        print_json(_described(made) | {"token": secret, "notices": []})
    else:
        print(secret)
        say(f"Token {made.id} of {name}. It cannot be shown again.")


@token.command("list")
def list_(db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """List the tokens, without their secrets."""
    with working(as_json):
        tokens = _tokens(db).all()
    _show(tokens, as_json)


@token.command()
def revoke(holder: Holder, db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """End a token, or all of a person's, with their sessions."""
    with working(as_json):
        tokens = _tokens(db).revoke(holder)
    _show(tokens, as_json)


@token.command()
def link(holder: Holder, url: Url = None, db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """Print a link that signs a browser in, once, within an hour."""
    from api.http.server import origin_of

    with working(as_json):
        made = _link(origin_of(url or f"http://{_HOST}:{_PORT}"), _tokens(db).link(holder))
    if as_json:
        print_json({"link": made, "notices": []})
    else:
        print(made)


def _link(address: str, code: str) -> str:
    return f"{address}/sign-in?code={code}"


def _tokens(db: str) -> "Tokens":
    from ledger.store.tokens import Tokens

    return Tokens(Database(db))


def _described(token: "Token") -> Document:
    fields = token._asdict()
    person = fields.pop("person")
    return {"id": token.id, "name": person.name, "roles": sorted(person.roles), **fields}


def _show(tokens: list["Token"], as_json: bool) -> None:
    if as_json:
        return print_json({"tokens": list(map(_described, tokens)), "notices": []})
    from rich.table import Table
    from rich.text import Text

    table = Table("Id", "Name", "Roles", "Created", "By", "Revoked", box=None, pad_edge=False)
    for id_, person, created_at, by, revoked_at in tokens:
        roles, revoked = ", ".join(sorted(person.roles)), (revoked_at or "")[:10]
        table.add_row(*map(Text, (id_, person.name, roles, created_at[:10], by, revoked)))
    show([table if tokens else "There is no token. Make one with xva token create."])
