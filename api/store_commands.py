"""The commands that move and upgrade a book."""

import typer

app = typer.Typer()
