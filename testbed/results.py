"""Where the pickled results of release 1.1.0 look for their classes. They gain the newer keys."""

from typing import Any

from intercell.results.reader import read_summary
from testbed.python import results
from testbed.sweep import store


class Results(results.Results):
    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.summary = read_summary(self.folder)


class SweepResults(results.SweepResults):
    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        for number, old in self._outcomes.items():
            outcome = store.Outcome.model_validate(
                old.model_dump(exclude_unset=True, warnings=False)
            )
            self._outcomes[number] = store.with_gains(outcome, self._grid.points[number].scenario)
