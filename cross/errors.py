"""The two ways in which atomcheck declines to go on. Each message names the cause and the remedy."""


class BadInput(Exception):
    """An option or a file is wrong. Exit status 2."""


class CannotTest(Exception):
    """A tool is missing or does not work, so nothing can be said. Exit status 125."""


class BuildFailed(CannotTest):
    """The compiler refused its input. The message is the compiler's own."""


class ToolMissing(CannotTest):
    """A tool that the user did not name is not installed. Other targets can still give a verdict."""
