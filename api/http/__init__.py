"""The HTTP server: its routes under /v1, and the service that they share with the pages."""
