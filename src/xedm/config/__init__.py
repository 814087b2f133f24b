"""The config file and the run table, read and checked before any job starts."""
