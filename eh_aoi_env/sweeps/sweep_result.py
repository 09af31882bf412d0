"""What a sweep gave, and its reports."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eh_aoi_env.reporting import Rows
from eh_aoi_env.reporting.row_tables import legend
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.files import write_atomically
from eh_aoi_env.support.pictures import given_or_new_axes, save_figure
from eh_aoi_env.support.tables import Displayed, Report, Table, csv_text, data_frame
from eh_aoi_env.support.validation import one_of
from eh_aoi_env.sweeps.summary import Summary, summarise, summary_notes, summary_table, tidy_records
from eh_aoi_env.sweeps.sweep_file import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False)
class SweepResult(Displayed):
    sweep: Sweep
    results: dict[str, dict[str, Any]]  # by the cell's key
    reused: int
    errors: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)

    @property
    def scenarios(self) -> dict[str, Scenario]:
        return {label: cells[0].scenario for label, cells in self.sweep.items()}

    @property
    def summary(self) -> Summary:
        return summarise(self.sweep, self.results)

    @property
    def rows(self) -> dict[str, Rows]:
        """Under each scenario's label, a row for each policy: its mean over the seeds."""
        scenarios = self.scenarios
        return {
            label: Rows((row for row, _ in rows), scenarios[label]) for label, rows in self.summary.items()
        }

    @property
    def records(self) -> list[dict[str, Any]]:
        """One for each cell."""
        return tidy_records(self.sweep, self.results, self.errors)

    @property
    def counts(self) -> dict[str, int]:
        done, failed = len(self.results), len(self.errors)
        return {"cells": done + failed, "reused": self.reused, "ran": done - self.reused, "failed": failed}

    def report(self) -> Report:
        parts: list[Table | list[str]] = []
        for label, rows in self.rows.items():
            seeds = len({cell.seed for cell in self.sweep[label]})
            parts += [[f"{label}; {seeds} seed{'s' * (seeds > 1)}"], *rows.tables(), rows.notes()]
        explained = (line for rows in self.rows.values() for line in legend(rows, rows.scenario))
        tally = "{ran:,} ran, {reused:,} reused, {failed:,} failed".format(**self.counts)
        return Report(*parts, list(dict.fromkeys(explained)), [tally])

    def to_frame(self) -> Any:
        """A pandas DataFrame with a line for each cell."""
        return data_frame(self.records)

    def plot(
        self, ax: "Axes | None" = None, *, along: str | None = None, scenario: str | None = None
    ) -> "Axes":
        """The mean age `along` a number that varies, such as "p"; or the policies of one `scenario`.

        By default it is the first number that varies, or else the first scenario. Where several
        families of scenarios vary that number, `scenario` names a member of the one to draw.
        """
        from eh_aoi_env.sweeps.sweep_charts import draw_along, families_by_field

        label = one_of("scenario", next(iter(self.sweep)) if scenario is None else scenario, self.sweep)
        families = {
            name: labels
            for name, found in families_by_field(self.scenarios).items()
            for labels in reversed(found)
            if scenario is None or label in labels
        }
        if along is None and (scenario is not None or not families):
            return self.rows[label].plot(ax)
        along = one_of("number that varies", along or next(iter(families)), families)
        axes = given_or_new_axes(ax)
        draw_along(axes, self.summary, self.scenarios, along, families[along])
        return axes

    def write_reports(self, prefix: Path) -> None:
        """Reports are views of the stored cells, so each run renews them."""
        from eh_aoi_env.sweeps.sweep_charts import charts

        table = Report(summary_table(self.sweep, self.summary), summary_notes(self.summary))
        self.write_texts(prefix, {"summary.md": table.markdown(), "summary.tex": table.latex()})
        for name, figure in charts(self.summary, self.scenarios):
            self.files += save_figure(figure, Path(f"{prefix}-{name}.png"), overwrite=True)

    def write_texts(self, prefix: Path, texts: dict[str, str]) -> None:
        """`texts`, and the CSV file of the cells."""
        for name, text in ({"results.csv": csv_text(self.records)} | texts).items():
            self.files.append(Path(f"{prefix}-{name}"))
            write_atomically(self.files[-1], text, overwrite=True)
