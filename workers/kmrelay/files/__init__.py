"""Files that people edit or must not lose: safe writing, settings and encodings. Private."""
