"""What can go wrong. Every message names the cause and, where there is one, the cure."""


class KmrelayError(Exception):
    """The base of all errors that kmrelay raises on purpose."""


class InputError(KmrelayError):
    """A study, config, data file or argument cannot be used. Commands exit with status 2."""


class StudyError(KmrelayError):
    """A study ended without a result. The text may travel, so it holds no patient value. Commands exit with 1."""


class BrokerError(KmrelayError):
    """The broker cannot be reached, or would not take a message. The text holds no password."""


class RefusalError(KmrelayError):
    """An incoming message is not accepted. `code` is one of the reasons listed in docs/formats.md."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code
