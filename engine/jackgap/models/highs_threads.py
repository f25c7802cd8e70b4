"""Keep HiGHS on one thread. By default it takes half of a machine's cores, in every worker."""

ONE_THREAD = {"threads": 1}


def reset_thread_pool() -> None:
    """Discard HiGHS's pool of threads, so that the next solve can choose its own number.

    HiGHS keeps the pool of its first solve in a thread, and refuses to run with another size.
    """
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
