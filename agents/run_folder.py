"""The files of a training run."""

from pathlib import Path

from eh_aoi_env.agents.agent import AGENT_FILE, NATIVE_FILE, Agent, Progress
from eh_aoi_env.agents.plan import TrainingPlan
from eh_aoi_env.errors import InputError
from eh_aoi_env.support.files import PathLike, check_writable, write_atomically

LOG_FILE = "progress.csv"


class RunFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.tensorboard = self.path / "tensorboard"
        self.checkpoints = self.path / "checkpoints"

    def claim(self, *, overwrite: bool) -> None:
        """Make ready for a fresh run. An old agent stays until the new one's first checkpoint."""
        files = [self.path / name for name in (AGENT_FILE, NATIVE_FILE, LOG_FILE)]
        if not overwrite and any(path.exists() for path in files):
            raise InputError(
                f"{self.path} holds a run; choose another folder, or pass --resume or --overwrite"
            )
        check_writable(files, overwrite=overwrite)
        if overwrite:
            for path in (
                *self.checkpoints.glob("step-*.json"),
                *self.tensorboard.glob("events.out.tfevents.*"),
            ):
                path.unlink()

    def last_agent(self) -> Agent:
        if not (self.path / AGENT_FILE).is_file() or not (self.path / NATIVE_FILE).is_file():
            raise InputError(
                f"nothing to resume: {self.path} lacks {AGENT_FILE} or {NATIVE_FILE}; train afresh"
            )
        return Agent.load(self.path)

    def check_continues(self, agent: Agent, plan: TrainingPlan) -> None:
        before = {**agent.scenario.to_dict(), "algo": agent.training.algo, "seed": agent.training.seed}
        now = {**plan.scenario.to_dict(), "algo": plan.algo, "seed": plan.seed}
        for name, old in (before | agent.training.settings).items():
            if (new := (now | plan.settings)[name]) != old:
                raise InputError(
                    f"the run in {self.path} has {name}={old!r}, not {new!r}; "
                    "resume it unchanged, or train afresh"
                )

    def store(self, agent: Agent) -> None:
        agent.save(self.path, overwrite=True)
        agent.save_file(self.checkpoints / f"step-{agent.training.steps_done:011d}.json", overwrite=True)
        rows = [Progress._fields, *agent.training.history]
        lines = (",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
        write_atomically(self.path / LOG_FILE, "".join(lines), overwrite=True)
