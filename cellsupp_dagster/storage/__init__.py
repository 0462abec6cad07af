"""Where releases are kept: folders, locks, atomic publishing, and the versions of stored formats."""
