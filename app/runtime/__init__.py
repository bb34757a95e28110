"""Live models: follow the log, commit updates in groups, checkpoint. Nothing here knows HTTP."""
