"""What `game` reports. Shares follow `players`, and `dsat` and `witness` are by rule."""

from ces_sim.results.definitions import Result


class GameSummary(Result):
    kind: str
    players: list[str]
    nucleolus: list[float] | None
    """None where there is no imputation."""
    prenucleolus: list[float]
    shapley: list[float]
    dsat: dict[str, float | None]
    witness: dict[str, list[str] | None]
    core_is_empty: bool

    @property
    def shares(self) -> dict[str, list[float] | None]:
        return {"nucleolus": self.nucleolus, "prenucleolus": self.prenucleolus, "shapley": self.shapley}
