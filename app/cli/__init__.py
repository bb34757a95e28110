"""The `sparsestream` command."""
