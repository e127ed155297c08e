"""Reserve that lasts: the confidence after earlier calls have drained the storage."""
