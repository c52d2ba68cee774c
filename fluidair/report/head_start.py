"""A run's report whose figures of the first plan are drawn while the run goes on."""

import multiprocessing
import os
from multiprocessing.process import BaseProcess
from pathlib import Path

from fluidair.report import page_of
from fluidair.report.chart_files import save_charts, warm_up
from fluidair.report.page import template, write_html
from fluidair.report.run_page import first_plan_charts
from server.run_folder import RunFolder


class HeadStart:
    """For a process that has no threads, on a system that forks."""

    def __init__(self) -> None:
        warm_up()
        template()
        self._drawer: BaseProcess | None = None
        self._begun: set[str] = set()

    def begin(self, folder: Path) -> None:
        charts = first_plan_charts(RunFolder(folder))
        self._begun = {chart.name for chart in charts}
        fork = multiprocessing.get_context("fork")
        self._drawer = fork.Process(target=save_charts, args=(charts, folder))
        self._drawer.start()
        # Its figures are the slowest, so it keeps a whole core when the others begin.
        os.nice(3)

    def finish(self, folder: Path, processes: int) -> None:
        page = page_of(folder)
        save_charts([c for c in page.charts if c.name not in self._begun], folder, processes)
        if self._drawer is not None:
            self._drawer.join()
            if self._drawer.exitcode:
                raise RuntimeError("the figures of the first plan were not drawn")
        write_html(page, folder)

    def close(self) -> None:
        if self._drawer is not None:
            self._drawer.kill()
