"""Threads that never keep an interrupted program alive."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


def usable_cores() -> int:
    """The cores that this process may use, or CHAOSLAB_THREADS."""
    asked = os.environ.get("CHAOSLAB_THREADS", "")
    if asked.isdigit() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(function: Callable[..., Any], *args: Any) -> Future[Any]:
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=work, daemon=True).start()
    return future


def side_by_side(function: Callable[[int], Any], count: int) -> None:
    """Call function(0) to function(count - 1) at once, the first in this thread."""
    others = [in_background(function, index) for index in range(1, count)]
    try:
        function(0)
    finally:
        for other in others:
            other.result()
