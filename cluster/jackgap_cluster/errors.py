"""The exceptions of the cluster package, which the engine turns into its own."""


class ClusterError(Exception):
    """The cluster cannot be reached, or cannot do the work."""


class SettingsError(ClusterError):
    """The description of the cluster is wrong; nothing was started."""


class DeadlyPieceError(ClusterError):
    """Every worker that takes on one piece of work dies."""

    def __init__(self, number: int) -> None:
        super().__init__(f"piece {number} kills every worker that runs it")
        self.number = number
