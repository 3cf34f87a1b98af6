"""The sizes beyond which a study or a message is refused at once."""

MAX_ENVELOPE_BYTES = 15 * 2**20  # RabbitMQ 4 takes 16 MiB
MAX_SITES = 200
FEWEST_MASKED_SITES = 3
MAX_TERMS = 100
MAX_STEPS = 100_000
MAX_MASKED_STEPS = 36_600  # a century of days; each step takes 384 bytes of the envelope
MAX_LANDMARKS = 200
MAX_KNOTS = 400
MAX_PASSES = 50
MAX_TEXT = 200
MAX_ARMS = 8
MAX_SUBGROUPS = 24  # over all columns
MAX_RULES = 30
MAX_SPLINE_KNOTS = 10
BYTES_PER_MASKED_NUMBER = 32
BYTES_PER_CLEAR_NUMBER = 9
