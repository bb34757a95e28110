"""The only code that speaks Redis: logs, checkpoints, waiting predictions and the embedded server."""
