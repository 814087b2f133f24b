"""The `xedm` command, one module per subcommand."""
