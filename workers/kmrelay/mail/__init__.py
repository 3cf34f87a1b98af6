"""The one path of every message, from opening to publishing. Private."""
