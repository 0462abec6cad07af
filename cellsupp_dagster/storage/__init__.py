"""Where releases are kept: folders, locks, and publishing that is all or nothing."""
