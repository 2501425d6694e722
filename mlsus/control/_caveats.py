"""What a result of any estimator must say that its interval leaves out."""

from ..execution._run import Run
from ..models._model import traits


def caveats(run: Run) -> list[str]:
    ledger = run.ledger
    found = list(traits(ledger.model).caveats)
    if ledger.failed_evaluations > (ledger.calls.sum() - ledger.repeats) / 2:
        found.append("Most evaluations failed; run with on_error='raise' to see why.")
    return found
