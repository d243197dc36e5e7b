# From candidates to the campaign's catalogue.
