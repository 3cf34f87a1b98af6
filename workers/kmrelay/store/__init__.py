"""A party's durable state, in SQLite. Private."""
