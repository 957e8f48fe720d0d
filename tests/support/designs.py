"""One small sample under every kind of censoring, with the rows that each should come to."""

import lifebayes as lb

X = [0.31, 0.52, 0.74, 0.88, 1.05, 1.27, 1.46, 1.83]
R = [0, 2, 0, 1, 0, 0, 3, 2]
REMOVED = list(zip(X, R, strict=True))
FRAME = {"time": [*X, 0.6, 1.9], "event": [1] * 8 + [0, 0], "count": [1] * 8 + [2, 3]}
MIXED = {
    "lo": [*X, None, 0.4, 1.9],
    "hi": [*X, 0.5, 1.1, None],
    "entry": [0.1] + [0] * 8 + [0.2, 1.0],
    "n": [1] * 8 + [2, 1, 3],
}

# Each design, with the rows that it should come to, written out by hand.
DESIGNS = {
    "complete": ({"data": X}, {}),
    "status": ({"data": FRAME}, {"survivors": [(0.6, 2), (1.9, 3)]}),
    "mixed": (
        {
            "formula": "Surv(lo, hi, type='interval2', entry=entry) ~ 1",
            "data": MIXED,
            "weights": "n",
        },
        {
            "survivors": [(1.9, 3)],
            "intervals": [(0, 0.5, 2), (0.4, 1.1, 1)],
            "entries": [(0.1, 1), (0.2, 1), (1.0, 3)],
        },
    ),
    "type-1": (lb.TypeI(14, 2.0), {"survivors": [(2.0, 6)]}),
    "type-2": (lb.TypeII(14), {"survivors": [(1.83, 6)]}),
    "progressive": (lb.Progressive(R), {"survivors": REMOVED}),
    "general": (
        lb.Progressive(R, unobserved=2),
        {"survivors": REMOVED, "intervals": [(0, 0.31, 2)]},
    ),
    "first-failure": (
        lb.Progressive(R, group_size=2),
        {"survivors": [(x, 2 * r + 1) for x, r in REMOVED]},
    ),
    "generalized-1": (lb.GeneralizedHybridI(14, 8, 10, 1.0), {"survivors": [(1.83, 6)]}),
    "generalized-2": (lb.GeneralizedHybridII(14, 5, 1.9, 3.0), {"survivors": [(1.9, 6)]}),
    "hybrid-1": (lb.HybridI(12, 10, 2.1), {"survivors": [(2.1, 4)]}),
    "hybrid-2": (lb.HybridII(12, 8, 1.0), {"survivors": [(1.83, 4)]}),
    "unified": (lb.UnifiedHybrid(15, 3, 11, 1.0, 2.2), {"survivors": [(2.2, 7)]}),
    "progressive-hybrid": (lb.ProgressiveHybrid([*R, 1], 2.0), {"survivors": [*REMOVED, (2.0, 2)]}),
    "adaptive": (lb.AdaptiveProgressive(R, 0.8), {"survivors": [(0.52, 2), (1.83, 6)]}),
    "progressive-1": (
        lb.ProgressiveTypeI(15, [1.0, 2.0], [3]),
        {"survivors": [(1.0, 3), (2.0, 4)]},
    ),
    "bartholomew": (
        lb.Bartholomew(9, 2.0),
        {"survivors": [(2.0, 9)], "entries": [(x, 1) for x in X]},
    ),
}


def fit_design(design, **options):
    given = DESIGNS[design][0]
    given = dict(given) if isinstance(given, dict) else {"data": X, "censoring": given}
    return lb.fit(given.pop("formula", None), **given, **options)
