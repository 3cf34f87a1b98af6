"""Other people's text, made safe for a sentence, a page or a spreadsheet. Private."""
