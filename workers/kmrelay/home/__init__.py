"""A party's folder: its config, its keys and its lock. Private."""
