"""Independent tasks: in a plain loop or through joblib, with a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any, TypeVar

from qgrowth.arguments import checked_flag
from qgrowth.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

# A convention: work that ends sooner than this shows no progress bar unless one is asked for.
LONG_WORK_SECONDS = 2.0


def check_workers(n_jobs: Any, progress: Any) -> None:
    """Refuse a wrong `n_jobs` or `progress`."""
    whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise InputError(
            f"n_jobs={n_jobs!r} must be a whole number of workers, such as 4, or -1 for every core."
        )
    if progress is not None:
        checked_flag("progress", progress)


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    description: str = "",
    sizes: Sequence[int] | None = None,
) -> list[Result]:
    """Apply `function` to each item and return the results in order."""
    results = each_result(
        function, items, n_jobs=n_jobs, progress=progress, description=description, sizes=sizes
    )
    return list(results)


def each_result(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    description: str = "",
    sizes: Sequence[int] | None = None,
) -> Iterator[Result]:
    """The results of `run_tasks` one by one, for a caller that need not hold them all.

    The bar counts items, or the `sizes` of the items where each is a block of work.
    """
    check_workers(n_jobs, progress)
    items = list(items)
    if sizes is None:
        sizes = [1] * len(items)

    # Either way the results come one by one, so that the bar can follow them.
    results: Iterator[Result]
    if n_jobs in (None, 1) and not _backend_is_configured():
        results = map(function, items)
    else:
        results = _through_joblib(function, items, n_jobs)

    show_bar = _is_watched() if progress is None else progress
    if not show_bar:
        yield from results
        return
    with _bar(sum(sizes), description, asked=progress is not None) as bar:
        for result, size in zip(results, sizes, strict=True):
            bar.update(size)
            yield result


def _backend_is_configured() -> bool:
    """Whether the caller is inside `joblib.parallel_config`, which needs joblib imported."""
    if "joblib" not in sys.modules:
        return False
    from joblib.parallel import get_active_backend

    backend, n_jobs = get_active_backend()
    local = type(backend).__module__ == "joblib._parallel_backends"
    return not local or n_jobs not in (None, 1)


def _through_joblib(
    function: Callable[[Item], Result], items: list[Item], n_jobs: int | None
) -> Iterator[Result]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend()
    if n_jobs == 1 and type(backend).__name__ == "DaskDistributedBackend":
        # With one job, joblib would run the tasks here and not on the caller's cluster.
        n_jobs = None
    streams = getattr(backend, "supports_return_generator", False)
    parallel = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    yield from parallel(delayed(function)(item) for item in items)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_watched() -> bool:
    """Whether a person is likely to see a bar, rather than a log file."""
    if _in_notebook():
        return True
    return sys.stderr is not None and sys.stderr.isatty()


def _bar(total: int, description: str, *, asked: bool) -> Any:
    """A bar that was not asked for appears only once the work proves long, and then clears."""
    from tqdm import tqdm

    if asked:
        return tqdm(total=total, desc=description)
    return tqdm(total=total, desc=description, delay=LONG_WORK_SECONDS, leave=False)
