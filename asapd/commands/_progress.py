"""A progress bar that appears only on a terminal, and only once the work has taken a while."""

import contextlib
from collections.abc import Callable, Iterator

from tqdm import tqdm


@contextlib.contextmanager
def progress_bar(doing: str) -> Iterator[Callable[[float], object]]:
    """Gives a function that takes the share that is done."""
    bar_format = doing + " {percentage:3.0f}% |{bar}| {remaining} left"
    with tqdm(total=1.0, bar_format=bar_format, delay=0.5, leave=False, disable=None) as bar:
        yield lambda share: bar.update(max(min(share, 0.999) - bar.n, 0))
