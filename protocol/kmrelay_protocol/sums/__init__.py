"""One object per kind of sum: when it travels, its blank, how a cohort is added, what it shows, and what it means."""
