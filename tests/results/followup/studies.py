"""Small studies with three modules of ten genes, whose activity a test can move."""

import numpy as np
import pandas as pd

GENES = [f"g{i:03}" for i in range(80)]


def expression(activity, rng):
    """(samples, genes) from (samples, 3) activity."""
    x = rng.normal(size=(len(activity), len(GENES)))
    x[:, 60:] += x[:, 40:60]  # edges outside the modules, and some within them
    x[:, 1:30:4] += x[:, 0:29:4]
    x[:, :30] += 1.2 * np.repeat(activity, 10, axis=1)
    return pd.DataFrame(x, [f"s{i:04}" for i in range(len(x))], GENES)


def patients(seed, n=120):
    """The first module follows sex, the second the arm, and the third age and survival."""
    rng = np.random.default_rng(seed)
    arm, male = np.arange(n) % 2, rng.random(n) < 0.5
    age = rng.normal(size=n) + 1.5 * arm  # the arms differ in age too
    activity = rng.normal(size=(n, 3)) + np.column_stack([1.5 * male, 1.5 * arm, age])
    x = expression(activity, rng).rename(lambda name: f"{name}-{seed}")
    death = rng.exponential(np.exp(age - activity[:, 2]))
    columns = {"arm": np.array(["a", "b"])[arm], "sex": np.where(male, "M", "F")}
    columns |= {"age": (50 + 10 * age).round(), "ward": rng.choice(list("xyz"), n)}
    columns |= {"days": np.ceil(100 * death.clip(0, 2)), "died": (death < 2).astype(int)}
    return x, pd.DataFrame(columns, x.index).rename_axis("sample")


def cells(seed, donors=10, each=25):
    """Counts. The first module follows the donor's disease, and the second the treatment."""
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(2 * donors), each)
    donor, treated = unit // 2, unit % 2
    activity = rng.normal(size=(len(unit), 3)) + 0.5 * rng.normal(size=(donors, 3))[donor]
    activity[:, :2] += 2 * np.column_stack([donor % 2, treated]) - 1
    logs = expression(activity, rng)
    counts = rng.poisson(np.exp(0.5 * logs + rng.normal(0.5, 0.3, (len(unit), 1))))
    sheet = {"donor": [f"d{d}" for d in donor], "treatment": np.array(["ctrl", "stim"])[treated]}
    return pd.DataFrame(counts, logs.index, GENES), pd.DataFrame(sheet, logs.index)


def planted_modules(result):
    """The names that the result gives to the three."""
    module_of = result.modules().set_index("gene").module
    return [module_of[GENES[10 * at + 1]] for at in range(3)]
