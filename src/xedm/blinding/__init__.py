"""The hidden offset, its key file and the record of unblinding."""
