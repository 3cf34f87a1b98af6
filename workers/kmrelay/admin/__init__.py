"""What an administrator does: enrol a party, pin rosters, back up and check. Private."""
