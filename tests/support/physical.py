"""Each censoring scheme, run unit by unit on Weibull lives as a laboratory would run it."""

import lifebayes as lb
from lifebayes import Progressive
from support.oracle import run_physical_test

TRUTH = lb.distribution("weibull", shape=1.5, scale=2)
R = [2, 0, 3, 0, 2]


def lives(rng, n):
    return 2 * rng.weibull(1.5, n)


def watched(n, stop=None, **options):
    return lambda rng: run_physical_test(lives(rng, n), stop, rng=rng, **options)


def removed_at_times(rng):
    running, seen = lives(rng, 12), []
    for time, removed in ((0.8, 4), (1.5, 3), (2.5, 12)):
        seen += sorted(running[running <= time])
        running = rng.permutation(running[running > time])[removed:]
    return seen


def kept_running(rng):
    seen = []
    for _ in range(4):
        age = 0.0
        while (age := next(x for x in iter(lambda: lives(rng, 1)[0], None) if x > age)) <= 2:
            seen.append(age)
    return sorted(seen)


PHYSICAL = {
    lb.TypeI(10, 1.5): watched(10, lambda seen, t: t > 1.5),
    lb.TypeII(10, 4): watched(10, lambda seen, t: len(seen) == 4),
    lb.HybridI(10, 5, 1.5): watched(10, lambda seen, t: len(seen) == 5 or t > 1.5),
    lb.HybridII(10, 5, 1.5): watched(10, lambda seen, t: len(seen) >= 5 and t > 1.5),
    lb.GeneralizedHybridI(10, 4, 6, 1.5): watched(
        10, lambda seen, t: len(seen) >= 4 and (len(seen) == 6 or t > 1.5)
    ),
    lb.GeneralizedHybridII(10, 5, 1.3, 1.8): watched(
        10, lambda seen, t: t > 1.8 or (len(seen) >= 5 and t > 1.3)
    ),
    lb.UnifiedHybrid(10, 4, 6, 1.5, 1.8): watched(
        10, lambda seen, t: len(seen) >= 4 and (t > 1.8 or (len(seen) >= 6 and t > 1.5))
    ),
    Progressive(R): watched(12, removals=R),
    Progressive(R, unobserved=2): lambda rng: watched(14, removals=[0, 0, *R])(rng)[2:],
    Progressive(R, group_size=3): lambda rng: run_physical_test(
        lives(rng, (12, 3)).min(axis=1), removals=R, rng=rng
    ),
    lb.ProgressiveHybrid(R, 1.6): watched(12, lambda seen, t: t > 1.6, removals=R),
    lb.AdaptiveProgressive(R, 0.7): watched(12, removals=R, put_off_after=0.7),
    lb.ProgressiveTypeI(12, [0.8, 1.5, 2.5], [4, 3]): removed_at_times,
    lb.Bartholomew(4, 2.0): kept_running,
}
