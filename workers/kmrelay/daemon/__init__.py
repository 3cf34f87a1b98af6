"""A party as a long-running process. Private."""
