# %% [markdown]
# # Smoothness for extreme centiles
#
# The outer curves are those that send a child to a specialist, and they rest on the fewest
# children: of 1,000, only ten lie below the 1st centile. Here we compare ways to smooth them, on
# simulated boys whose true centiles are known.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import qgrowth as qg

tau = [0.01, 0.1, 0.5, 0.9, 0.99]
grid = pd.DataFrame({"gender": "Male", "age": np.linspace(0.5, 19.5, 200)})
truth = qg.datasets.true_centiles(grid, tau)


def sample_boys(seed):
    return qg.datasets.simulate_growth(2000, seed=seed).query("gender == 'Male'")


def compare(fits):
    """Draw the curves less the true median, which magnifies them. The truth is dashed."""
    _, axes = plt.subplots(1, len(fits), figsize=(9, 3.4), sharey=True, layout="constrained")
    for ax, (title, fit) in zip(axes, fits.items(), strict=True):
        ax.plot(grid.age, truth.sub(truth[0.5], axis=0), "k--", linewidth=0.8)
        ax.plot(grid.age, fit.predict(grid).sub(truth[0.5], axis=0), color="C0")
        ax.set(title=title, xlabel="age")
    axes[0].set_ylabel("cm from the true median")
    plt.show()


boys = sample_boys(1)

# %% [markdown]
# ## Too little and too much
#
# The pictures subtract the true median from every curve, so that small errors show. The solid lines
# are the fitted 1st, 10th, 50th, 90th and 99th centiles, and the dashed ones are the truth.
#
# The smoothing parameter `lam` sets how much a curve is penalised for bending. At zero, the outer
# curves chase single children. When it is very large, every curve misses the spurt of puberty. If
# you leave it out, it is estimated from the data.

# %%
compare(
    {
        "lam=0": qg.gcrq("height ~ ps(age, lam=0)", boys, tau=tau),
        "estimated": qg.gcrq("height ~ ps(age)", boys, tau=tau),
        "lam=1000": qg.gcrq("height ~ ps(age, lam=1000)", boys, tau=tau),
    }
)

# %% [markdown]
# ## Other ways to choose
#
# `select` names the rule by which `lam` is estimated. The default, `"hfs"`, is a quick iteration.
# `"cv"` is cross-validation, which holds out a part of the data at a time and asks which `lam`
# predicts it best. All the curves share one `lam` unless you pass `single_lambda=False`.
#
# `plot_selection` shows how clear the choice was. Lower is better, and where the line is flat the
# data cannot tell those values apart.

# %%
crossed = qg.gcrq("height ~ ps(age)", boys, tau=tau, select="cv", folds=5)
crossed.plot_selection()
plt.show()

# %% [markdown]
# ## Borrowing from the other curves
#
# Smoothing alone gives a poor choice in the tails: follow the noise, or flatten the spurt. But the
# curves have much the same shape, and the whole sample knows it well. With `borrow=True`, all the
# rows first estimate one smooth distribution. Each curve then follows that distribution's centile,
# and leaves it only where the data clearly disagree.

# %%
compare(
    {
        "default": qg.gcrq("height ~ ps(age)", boys, tau=tau),
        'select="cv"': crossed,
        "borrow=True": qg.gcrq("height ~ ps(age)", boys, tau=tau, borrow=True),
    }
)

# %% [markdown]
# ## Which comes closest?
#
# One sample can flatter any method, so we take six. The table has a column for each centile, and
# gives that curve's typical distance from the truth (the root mean square) in centimetres.

# %%
methods = {
    "default": {},
    "cv": {"select": "cv", "folds": 5},
    "aic, lam for each tau": {"select": "aic", "single_lambda": False},
    "borrow": {"borrow": True},
}
samples = [sample_boys(seed) for seed in range(1, 7)]


def distance(options):
    fits = [qg.gcrq("height ~ ps(age)", sample, tau=tau, **options) for sample in samples]
    errors = pd.concat([fit.predict(grid) - truth for fit in fits])
    return np.sqrt((errors**2).mean())


print(pd.DataFrame({name: distance(options) for name, options in methods.items()}).T.round(2))

# %% [markdown]
# Every method is less sure of the outer curves than of the median. Borrowing helps most there, and
# gains more than a change of rule does. AIC with a `lam` for each curve does worst in the tails: it
# judges by the training rows, and a curve with ten rows beyond it can cheaply bend to meet them.
#
# These heights are normal at every age, which suits borrowing. Expect less from it where the
# curves differ in shape, as near a ceiling. [Smoothing](../smoothing.md) describes every rule.
