"""The one exception family. Each message names the cause and, where there is one, the remedy."""


class SdrcoopError(Exception):
    """An expected fault, and the base of all the others. The command line prints it and exits with status 1.

    Examples:
        >>> try:
        ...     raise RadioError("the radio stopped answering.")
        ... except SdrcoopError as error:
        ...     print(error)
        the radio stopped answering.
    """


class InputError(SdrcoopError):
    """A file, option or argument is wrong, so trying again will not help. The command line exits with 2.

    Examples:
        >>> import sdrcoop
        >>> sdrcoop.load_testbed("absent.toml")
        Traceback (most recent call last):
        sdrcoop.errors.InputError: cannot read absent.toml: No such file or directory.
    """


class RadioError(SdrcoopError):
    """A radio, or the library that drives it, failed. A backend raises this for any fault but bad input.

    The agent then closes the radio and opens it again, and the controller repeats the burst.

    Examples:
        >>> isinstance(RadioError("the radio stopped answering. Check its cable."), SdrcoopError)
        True
    """


class NodeError(SdrcoopError):
    """A node's agent did not answer, refused a request, or lost its radio.

    Attributes:
        node: The node's name.
        problem: What went wrong, without that name.

    Examples:
        >>> print(NodeError("b", "no answer from its agent."))
        node 'b': no answer from its agent.
    """

    def __init__(self, node: str, problem: str) -> None:
        super().__init__(node, problem)
        self.node = node
        self.problem = problem

    def __str__(self) -> str:
        return f"node {self.node!r}: {self.problem}"


class StorageError(SdrcoopError):
    """The run folder cannot be written. What was logged before is intact, and the run can be resumed.

    Examples:
        >>> isinstance(StorageError("the disk is full."), SdrcoopError)
        True
    """


class ResourceError(SdrcoopError):
    """This computer has too little memory, or allows too few open files or threads."""
