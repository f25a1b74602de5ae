"""How a run fails, or warns."""


class LabError(RuntimeError):
    """This host cannot run the lab, or a part of the lab died. The message says which, and why."""


class RunWarning(UserWarning):
    """Something that the user should know of a run that goes ahead."""
