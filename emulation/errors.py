"""How a lab fails."""


class LabError(RuntimeError):
    """This host cannot run the lab, or a part of the lab died. The message says which, and why."""
