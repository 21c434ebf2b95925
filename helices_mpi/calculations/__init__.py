"""The drivers that take settings to a result. Private."""
