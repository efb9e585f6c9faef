"""The append-only store. Nothing here loads the engine, so that reading a book is quick."""
