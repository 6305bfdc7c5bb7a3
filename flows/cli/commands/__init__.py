"""One module per family of commands, each with a `register(app)`. Heavy imports go inside the commands."""
