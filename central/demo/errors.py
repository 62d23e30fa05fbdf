"""How the demo fails."""


class DemoError(Exception):
    """The demo could not finish; the text says why."""
