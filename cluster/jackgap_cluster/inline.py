"""Run a job's pieces in this process, with no cluster."""

import math
import time

from threadpoolctl import threadpool_limits

from jackgap_cluster.sizing import Sizer
from jackgap_cluster.work import Backlog, Receiver, Work


def run_inline(
    work: Work,
    backlog: Backlog,
    receiver: Receiver,
    per_task: int | None = None,
    worth_seconds: float = math.inf,
) -> None:
    """Run the backlog's pieces, or stop once the rest promises to take over ``worth_seconds``."""
    sizer, tasks = Sizer(per_task), 0
    # One BLAS thread, as on the workers: the order of a threaded sum depends on the threads.
    with threadpool_limits(1):
        while backlog:
            numbers = backlog.take(sizer.size(len(backlog), 1))
            began = time.perf_counter()
            result = work(numbers)
            seconds = time.perf_counter() - began
            sizer.observe(len(numbers), seconds)
            receiver.receive(numbers, result)
            receiver.tick()
            tasks += 1
            # The first task also pays for imports, so it counts only when it is long itself.
            measured = tasks > 1 or seconds > worth_seconds
            if measured and sizer.cost * len(backlog) > worth_seconds:
                return
