"""The platform as a running service, with its set-up and backups."""
