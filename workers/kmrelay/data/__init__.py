"""From a site's files to a cohort. Private."""
