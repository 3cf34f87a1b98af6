"""What sites and coordinators share: a folder, a mailroom and a daemon. Private."""
