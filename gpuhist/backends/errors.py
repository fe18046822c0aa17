"""The error of a backend that cannot run."""


class BackendUnavailableError(RuntimeError):
    """The backend that was asked for cannot run here. The message gives the cause and the cure."""


def first_line(error: BaseException) -> str:
    """The first line of an error's message that has words in it, or else the name of its type."""
    lines = [line.strip() for line in str(error).splitlines() if any(letter.isalnum() for letter in line)]
    return lines[0] if lines else type(error).__name__
