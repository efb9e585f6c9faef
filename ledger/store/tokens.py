"""Tokens, sign-in links and sessions. Only the hash of a secret is stored.

A secret is 256 random bits, so a plain SHA-256 leaves nothing to guess.
"""

import datetime as dt
import hashlib
import hmac
import re
import secrets
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from engine.errors import Problem
from ledger.access import Person, Role, Unknown, check_name, identity
from ledger.records import timestamp
from ledger.store.database import Database
from ledger.store.reader import Query

Kind = Literal["link", "session"]
LIFETIMES: dict[Kind, dt.timedelta] = {
    "link": dt.timedelta(hours=1),
    "session": dt.timedelta(hours=12),
}
_SECRET = re.compile(r"xva_([0-9a-f]{12})_[\w-]{43}", re.ASCII)
_COLUMNS = "tokens.id, person, roles, created_at, created_by, revoked_at"
_FIRST_START = "xva serve"


class Token(NamedTuple):
    id: str
    person: Person
    created_at: str
    created_by: str
    revoked_at: str | None


class Tokens:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str, roles: Iterable[Role], *, by: str) -> tuple[Token, str]:
        """The token, and its secret, which cannot be had again."""
        check_name(name)
        with self._database.writing() as log:
            return _create(log.query, Person(name, frozenset(roles)), by)

    def all(self) -> list[Token]:
        with self._database.reader() as reader:
            return _all(reader.query)

    def revoke(self, id_or_name: str) -> list[Token]:
        """One token, or all of a person's. Their links and sessions end with them."""
        with self._database.existing(lock=True) as log:
            revoked = [t._replace(revoked_at=_now()) for t in _live(log.query, id_or_name)]
            for token in revoked:
                values = {"id": token.id, "now": token.revoked_at}
                log.query("UPDATE tokens SET revoked_at = :now WHERE id = :id", values)
                log.query("DELETE FROM sessions WHERE token = :id", {"id": token.id})
            return revoked

    def link(self, id_or_name: str) -> str:
        """A code that signs in once, with that token or the person's newest."""
        with self._database.existing(lock=True) as log:
            return _open(log.query, "link", _live(log.query, id_or_name)[-1])

    def first_link(self, name: str) -> str | None:
        """A code for whoever starts the server, with every role, until tokens are handed out."""
        with self._database.writing() as log:
            tokens = _all(log.query)
            if not tokens:
                tokens = [_create(log.query, Person(name, frozenset(Role)), _FIRST_START)[0]]
            first, *others = tokens
            if others or first.revoked_at or first.created_by != _FIRST_START:
                return None
            return _open(log.query, "link", first)

    def bearer(self, secret: str) -> Token | None:
        with self._database.reader() as reader:
            return _bearer(reader.query, secret)

    def session(self, secret: str) -> Token | None:
        with self._database.reader() as reader:
            return _behind(reader.query, "session", secret)

    def sign_in(self, secret: str, *, by_link: bool) -> str | None:
        """A new session's secret, for a token or for a link's code, which this uses up."""

        def holder(query: Query) -> Token | None:
            return _behind(query, "link", secret) if by_link else _bearer(query, secret)

        with self._database.reader() as reader:  # A stranger must not take the writer's lock.
            if not holder(reader.query):
                return None
        with self._database.existing(lock=True) as log:
            token = holder(log.query)
            _end(log.query, secret)
            return _open(log.query, "session", token) if token else None

    def sign_out(self, secret: str) -> None:
        with self._database.existing(lock=True) as log:
            _end(log.query, secret)


def _create(query: Query, person: Person, by: str) -> tuple[Token, str]:
    id_, secret = _new_secret()
    now, roles = _now(), ",".join(sorted(person.roles))
    query(
        "INSERT INTO tokens (id, hash, person, roles, created_at, created_by) "
        "VALUES (:id, :hash, :name, :roles, :now, :by)",
        {"id": id_, "hash": _hash(secret), "name": person.name, "roles": roles}
        | {"now": now, "by": by},
    )
    return Token(id_, person, now, by, None), secret


def _all(query: Query) -> list[Token]:
    return [_token(row) for row in query(f"SELECT {_COLUMNS} FROM tokens ORDER BY created_at", {})]


def _live(query: Query, id_or_name: str) -> list[Token]:
    found = [
        token
        for token in _all(query)
        if not token.revoked_at and identity(id_or_name) in (token.id, identity(token.person.name))
    ]
    if not found:
        # It is not repeated, since it may be a secret given in error.
        cause = "No token in force has that id, or belongs to a person of that name."
        raise Unknown(Problem(cause=cause, remedy="See xva token list."))
    return found


def _open(query: Query, kind: Kind, token: Token) -> str:
    id_, secret = _new_secret()
    query("DELETE FROM sessions WHERE expires_at <= :now", {"now": _now()})
    query(
        "INSERT INTO sessions (id, hash, kind, token, expires_at) "
        "VALUES (:id, :hash, :kind, :token, :end)",
        {"id": id_, "hash": _hash(secret), "kind": kind, "token": token.id}
        | {"end": _now(LIFETIMES[kind])},
    )
    return secret


def _end(query: Query, secret: str) -> None:
    query("DELETE FROM sessions WHERE hash = :hash", {"hash": _hash(secret)})


def _bearer(query: Query, secret: str) -> Token | None:
    return _matching(query, f"SELECT hash, {_COLUMNS} FROM tokens WHERE id = :id", {}, secret)


def _behind(query: Query, kind: Kind, secret: str) -> Token | None:
    sql = (
        f"SELECT sessions.hash, {_COLUMNS} FROM sessions JOIN tokens ON tokens.id = token "
        "WHERE sessions.id = :id AND kind = :kind AND expires_at > :now"
    )
    return _matching(query, sql, {"kind": kind, "now": _now()}, secret)


def _matching(query: Query, sql: str, values: dict[str, str], secret: str) -> Token | None:
    """The row is found by the public id, so the secret meets only a constant-time comparison."""
    parts = _SECRET.fullmatch(secret)
    for stored, *row in list(query(sql, values | {"id": parts[1]})) if parts else ():
        token = _token(row)
        if hmac.compare_digest(stored, _hash(secret)) and not token.revoked_at:
            return token
    return None


def _token(row: Sequence[Any]) -> Token:
    id_, name, roles, *rest = row
    return Token(id_, Person(name, frozenset(map(Role, roles.split(",")))), *rest)


def _new_secret() -> tuple[str, str]:
    id_ = secrets.token_hex(6)
    return id_, f"xva_{id_}_{secrets.token_urlsafe(32)}"


def _hash(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def _now(later: dt.timedelta = dt.timedelta()) -> str:
    return timestamp(dt.datetime.now(dt.UTC) + later)
